"""What ccpa-compile and ccpa-run do alike: open a model, and account for their files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.cli.failures import complain, say
from ccpa_dsl.output.paths import check_outputs
from ccpa_dsl.output.report.graphs import check_graph_path

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_WARNINGS_SHOWN = 10


def is_module(model: Path) -> bool:
    return model.suffix.lower() == ".py"


def open_problem(
    model: Path,
    rules: str | None,
    definitions: Sequence[str],
    data: Sequence[Path],
    outputs: Mapping[str, Path | None],
    open_params: Sequence[str] = (),
) -> Problem:
    """Compile or load `model` and show its warnings. `outputs`, by flag, must be safe to write."""
    check_graph_path(outputs["--graph"])
    check_outputs(outputs, [model])
    if is_module(model):
        problem = _load(model, rules, definitions, data)
        inputs = [str(model.with_suffix(".npz")), *problem.loaded]
    else:
        from ccpa_dsl.compiler import build_file

        problem = build_file(model, _params(definitions), rules or "paper", data, open_params)
        inputs = [*problem.loaded]
    check_outputs(outputs, inputs)
    for warning in problem.warnings[:_WARNINGS_SHOWN]:
        complain(warning)
    if len(problem.warnings) > _WARNINGS_SHOWN:
        complain(f"and {len(problem.warnings) - _WARNINGS_SHOWN} more warnings")
    return problem


def say_written(*paths: Path | None) -> None:
    if any(paths):
        say("Wrote " + ", ".join(str(path) for path in paths if path))


def fixed_values(assignments: Sequence[str]) -> dict[str, Any]:
    """Those of `--fix`, whose values are written as those of `-D` are."""
    from ccpa_dsl.frontend.obj.lowering import parse_definition

    values = {}
    for text in assignments:
        name, _, value = (part.strip() for part in text.rpartition("="))
        try:
            values[name] = parse_definition(f"value = {value}")[1]
        except ModelError:
            cure = "write --fix NAME=VALUE, as in --fix K=0.06 or --fix 'x[3]=1'"
            raise ModelError(f"--fix {text[:60]} needs a name and a number", help=cure) from None
    return values


def _params(definitions: Sequence[str]) -> dict[str, Any]:
    from ccpa_dsl.frontend.obj.lowering import parse_definition

    return dict(map(parse_definition, definitions))


def _load(
    module: Path, rules: str | None, definitions: Sequence[str], data: Sequence[Path]
) -> Problem:
    from ccpa_dsl.runtime.storage import load_module

    def refusal(flag: str, cause: str) -> ModelError:
        cure = f"give {flag} to ccpa-compile, or run the .obj file with it"
        return ModelError(f"{flag} cannot apply: {cause}", file=str(module), help=cure)

    if data:
        raise refusal("--data", "a compiled module holds its constants")
    problem, params = load_module(module), _params(definitions)
    for name in params.keys() - problem.open_params:
        cure = f"give -D or `--input {name}` to ccpa-compile, or run the .obj file with it"
        message = f"-D cannot apply: a compiled module holds its constants, `{name}` among them"
        raise ModelError(message, file=str(module), help=cure)
    if params:
        for warning in problem.warnings:
            complain(warning)
        problem = problem.with_params(params)
    if rules not in (None, problem.rules):
        raise refusal(f"--rules {rules}", f"the module was compiled with the {problem.rules} rules")
    return problem
