"""Render functions through a Jinja template, with the helpers and imports that they need."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2

from ccpa_dsl.base.resources import resource
from ccpa_dsl.codegen.numpy.function import Function
from ccpa_dsl.codegen.numpy.spelling import preamble


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("templates")),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
        auto_reload=False,
    )


def render(template: str, functions: Sequence[Function], **fields: Any) -> str:
    bodies = "\n".join(line for f in functions for line in (*f.body, f.result))
    imports, helpers = preamble(bodies)
    helpers += dict.fromkeys(helper for function in functions for helper in function.helpers)
    fields |= {"functions": functions, "bodies": bodies, "imports": imports, "helpers": helpers}
    return _environment().get_template(template).render(fields)
