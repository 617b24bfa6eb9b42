"""From a file or a text to a problem. transforms/pipeline.py has the stages in between."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ccpa_dsl.base.arrays import keep_heap
from ccpa_dsl.base.errors import ModelError, Source
from ccpa_dsl.base.limits import SOURCE_BYTES
from ccpa_dsl.base.memory import paused_collector, short_of_memory
from ccpa_dsl.frontend.obj.lowering.statements import lower_recipe
from ccpa_dsl.frontend.obj.syntax import parse
from ccpa_dsl.ir.model import Model
from ccpa_dsl.runtime import parametric
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.runtime.storage import is_nl
from ccpa_dsl.tables.text import read_text
from ccpa_dsl.transforms import pipeline

PathLike = str | os.PathLike[str]
Params = Mapping[str, ArrayLike] | Any
"""Any mapping of names to numbers or columns, such as a DataFrame; or None."""
Folders = Iterable[PathLike] | PathLike | None

Names = Iterable[str] | str

RULES = ("paper", "safe")


def compile_file(
    path: PathLike,
    params: Params = None,
    rules: str = "paper",
    data: Folders = None,
    *,
    inputs: Names = (),
) -> Problem:
    """Compile an .obj file, or an AMPL .nl file.

    `params` replace the model's own; `load` looks beside the file, then in the `data` folders.
    `inputs` names params to keep open, so that even the first `with_params` compiles nothing.
    """
    return _with_warnings(build_file(path, params, rules, data, inputs))


def compile_source(
    text: str,
    params: Params = None,
    rules: str = "paper",
    data: Folders = None,
    *,
    inputs: Names = (),
) -> Problem:
    """Compile a model's text. `load` looks in the current folder, then in the `data` folders."""
    if not isinstance(text, str):
        raise ModelError(f"a model's text must be a str, not {type(text).__name__}")
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    source, folders = Source("<model>", text), [Path(), *_folders(data)]
    return _with_warnings(build(source, params, rules, folders, inputs))


def build_file(
    path: PathLike,
    params: Params = None,
    rules: str = "paper",
    data: Folders = None,
    inputs: Names = (),
) -> Problem:
    """As `compile_file`, but the warnings are only listed on the problem."""
    if is_nl(Path(path)):
        from ccpa_dsl.frontend.nl import read_model

        if (params is not None and len(params)) or _names(inputs):
            cure = "set them in the tool that wrote the file"
            raise ModelError("an .nl file has no params to replace", file=str(path), help=cure)
        with short_of_memory(str(path)):
            return compile_model(read_model(Path(path)), rules)
    source = Source(str(path), read_text(Path(path), limit=SOURCE_BYTES))
    return build(source, params, rules, [Path(path).parent, *_folders(data)], inputs)


def build(
    source: Source, params: Params, rules: str, folders: list[Path], inputs: Names = ()
) -> Problem:
    _check_rules(rules)
    with short_of_memory(source.name):
        model, recipe = lower_recipe(
            parse(source), source, {} if params is None else params, folders
        )
    problem = compile_model(model, rules)
    problem.params = parametric.Params(recipe)
    if names := _names(inputs):
        problem.params.keep_open({name: model.params.get(name, 0.0) for name in names})
        problem.open_params = names
    return problem


def compile_model(model: Model, rules: str = "paper") -> Problem:
    """All that follows a front end."""
    _check_rules(rules)
    keep_heap()
    with short_of_memory(model.source.name), paused_collector():
        compilation = pipeline.compile_model(model, rules)
    return Problem(compilation, rules, model.source, tuple(map(str, model.loaded)))


def _names(inputs: Names) -> tuple[str, ...]:
    names = [inputs] if isinstance(inputs, str) or not isinstance(inputs, Iterable) else inputs
    return tuple(dict.fromkeys(map(str, names or ())))


def _check_rules(rules: str) -> None:
    if rules not in RULES:
        raise ModelError(f"there are no rules called {rules!r}", help="choose paper or safe")


def _folders(data: Folders) -> list[Path]:
    return [Path(data)] if isinstance(data, str | os.PathLike) else [Path(d) for d in data or ()]


def _with_warnings(problem: Problem) -> Problem:
    for warning in problem.warnings:
        warnings.warn(warning, stacklevel=3)
    return problem
