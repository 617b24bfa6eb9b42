"""Nodes as `.obj` text, with their arrays as params."""

import math
from collections import Counter
from typing import Any

from ccpa_dsl.tracing.tape import Node, Tape

_WIDTH = 160
"""A longer expression gets a name, which keeps lines readable and nesting shallow."""
_MOST_WRITTEN = 200
"""A larger array is slow to parse, so the text names a file in its place."""


def _default(name: str, value: Any) -> str:
    if value.size > _MOST_WRITTEN:
        return f'load("{name}.npy")'
    items = (_default(name, item) if item.ndim else _literal(item.item()) for item in value)
    return f"[{', '.join(items)}]"


def _literal(value: Any) -> str:
    if isinstance(value, complex):
        return f"({_literal(value.real)} + {_literal(value.imag)}*1j)"
    if math.isnan(value):
        return "(inf - inf)"
    text = repr(value).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def write(tape: Tape, statements: list[tuple[str, list[Node]]]) -> tuple[str, dict[str, Any]]:
    """The text and params of these statements, of which the first declares the variables."""
    uses = Counter(node for _, nodes in statements for node in nodes)
    for node in reversed(tape.nodes):
        if node in uses:
            uses.update(node.operands * (1 + ("{0}" in node.template or " for " in node.template)))
    params: dict[str, Any] = {}
    texts: dict[Node, str] = {}
    lets: list[str] = []
    for node in filter(uses.__contains__, tape.nodes):
        if node.value is None:
            text = node.template.format(*(texts[operand] for operand in node.operands))
            is_short = not node.operands or (text.startswith("x[") and text[2:-1].isdigit())
            if len(text) > _WIDTH or (uses[node] > 1 and not is_short):
                lets.append(f"let t{len(lets) + 1} = {text}")
                text = f"t{len(lets)}"
        elif node.value.shape == (1,):
            text = _literal(node.value.item())
        else:
            text = f"c{len(params) + 1}"
            params[text] = node.value
        texts[node] = text
    lines = [form.format(*(texts[node] for node in nodes)) for form, nodes in statements]
    heads = [f"param {name} = {_default(name, v)}" for name, v in params.items()]
    return "\n".join([*heads, lines[0], *lets, *lines[1:], ""]), params
