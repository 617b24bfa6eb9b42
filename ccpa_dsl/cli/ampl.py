"""ccpa: the AMPL solver protocol, by which Pyomo, JuMP and AMPL call a solver."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.version import __version__
from ccpa_dsl.cli.delivery import derive_in_time
from ccpa_dsl.cli.failures import USER_FAULT, Command, complain, say

if TYPE_CHECKING:
    from ccpa_dsl.output.sol import SolFile
    from ccpa_dsl.runtime.problem import Problem

OPTIONS_VARIABLE = "ccpa_options"
_NAME = f"ccpa {__version__}"
_PYOMO_STUB = ".pyomo"
"""How Pyomo's files end. It shows a failure's message only if the exit status is not 0."""


class _OptionError(ModelError):
    """An option that no model could be solved with."""


def _number(text: str) -> float | str:
    """A seed keeps all its digits. What is no number is left for `solve` to refuse."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


_SETTINGS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("seed", "max_evals", "time_limit", "target", "gap"), _number),
    "feasibility_tol": _number,
    **dict.fromkeys(("method", "search", "errors", "backend"), str),
}
_MEANS: dict[str, Callable[[str], Any]] = {"workers": _number, "scheduler": str, "checkpoint": str}
_KEYS = _SETTINGS | _MEANS


@click.command("ccpa", cls=Command, epilog=f"The keys are {', '.join(_KEYS)}.")
@click.argument("stub", metavar="STUB[.nl]")
@click.argument("assignments", metavar="[KEY=VALUE]...", nargs=-1)
@click.option("-AMPL", "-s", "called", is_flag=True, help="Report a bad model in STUB.sol too.")
@click.option(
    "-o", "named", metavar="FILE", help="Write FILE in place of STUB.sol, as CasADi asks."
)
@click.version_option(__version__, "-v", "--version", message="ccpa %(version)s")
def main(stub: str, assignments: tuple[str, ...], called: bool, named: str | None) -> None:
    """Solve the model in STUB.nl and write STUB.sol, as an AMPL solver does.

    Options also come from the variable ccpa_options; arguments win.
    """
    from ccpa_dsl.base.atomic import check_writable, write_atomic
    from ccpa_dsl.frontend.nl import read_header
    from ccpa_dsl.output.sol import SolFile, solution_text

    stub = stub.removesuffix(".nl")
    model, output = Path(f"{stub}.nl"), Path(named or f"{stub}.sol")
    if output.resolve() == model.resolve():
        raise ModelError("-o names the model itself", file=str(model), help="name another file")
    header = read_header(model)
    check_writable(output)
    mistyped = False
    with ExitStack() as until_written:
        try:
            solution = _solve(model, _options(assignments), until_written)
        except ModelError as error:
            if not called:
                raise
            solution, mistyped = SolFile.of_error(error), isinstance(error, _OptionError)
        write_atomic(output, solution_text(_NAME, header, solution))
        say(f"{_NAME}: {solution.message}")
    if mistyped and stub.endswith(_PYOMO_STUB):
        sys.exit(USER_FAULT)


def _solve(model: Path, options: dict[str, Any], until_written: ExitStack) -> SolFile:
    from ccpa_dsl.api import solving
    from ccpa_dsl.api.solving import checked_settings
    from ccpa_dsl.compiler import build_file
    from ccpa_dsl.engine.supervisor import Supervisor
    from ccpa_dsl.output.sol import SolFile

    problem = build_file(model)
    for warning in problem.warnings:
        complain(warning)
    means = {key: options.pop(key) for key in _MEANS if key in options}
    _check_values(problem, options, means)
    settings = checked_settings(problem, **{"errors": "none", **options})
    supervisor = Supervisor(settings.time_limit)
    until_written.enter_context(supervisor.halt.on_signals())
    result = solving.run(problem, settings, supervisor, **means)
    derive_in_time(result, supervisor)
    return SolFile.of_result(result, settings.gap is not None)


def _check_values(problem: Problem, options: dict[str, Any], means: dict[str, Any]) -> None:
    from ccpa_dsl.engine.settings import check_settings, whole_number

    try:
        check_settings(problem, **options)
        if isinstance(workers := means.get("workers"), str):
            whole_number("workers", workers, least=1)
    except ModelError as error:
        if error.file:  # The option is sound, but does not suit this model.
            raise
        raise _OptionError(error.message, help=error.help) from None


def _options(arguments: Sequence[str]) -> dict[str, Any]:
    words = shlex.shlex(os.environ.get(OPTIONS_VARIABLE, ""), posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        inherited = list(words)
    except ValueError:
        raise _OptionError(f"a quotation in {OPTIONS_VARIABLE} is not closed") from None
    return _assigned(inherited) | _assigned(arguments)


def _assigned(words: Sequence[str]) -> dict[str, Any]:
    """AMPL allows `key=value`, `key = value` and `key value`."""
    options, rest = {}, (word for word in words if word != "=")
    for word in rest:
        key, _, value = word.partition("=")
        if key not in _KEYS:
            raise _OptionError(f"there is no option `{key}`", help=f"use {', '.join(_KEYS)}")
        if not (value := value or next(rest, "").removeprefix("=")):
            raise _OptionError(f"the option `{key}` has no value", help=f"write {key}=VALUE")
        options[key] = _KEYS[key](value)
    return options
