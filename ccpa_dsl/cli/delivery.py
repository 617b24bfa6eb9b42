"""Saving and printing a result, so that one destination that fails costs none of the others."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.cli.failures import FAILURE, complain, say
from ccpa_dsl.cli.models import say_written

if TYPE_CHECKING:
    from ccpa_dsl.api.result import Result
    from ccpa_dsl.engine.supervisor import Supervisor
    from ccpa_dsl.runtime.problem import Problem

_DERIVING_SECONDS = 1.2
"""From the halt: what is left of the promised two seconds goes to writing the files."""


class Destinations(NamedTuple):
    output: Path | None
    report: Path | None
    graph: Path | None
    """Written before the run."""
    as_json: bool


def derive_in_time(result: Result, supervisor: Supervisor, *, wanted: bool = False) -> None:
    """Take the multipliers and standard errors, or leave them out if they would delay a halt.

    Errors that were asked for by name, or are `wanted`, outlast the time limit, but not a signal.
    """
    from ccpa_dsl.engine.supervisor import Abandoned

    solution = result.solution
    assert solution is not None
    if wanted or solution.errors not in (None, "none"):
        supervisor.halt.lift_time_limit()
    try:
        supervisor.run(solution.derive, grace=_DERIVING_SECONDS)
    except Abandoned:
        solution.forgo(supervisor.halt.reason)


def deliver(
    problem: Problem,
    result: Result,
    options: Mapping[str, Any],
    to: Destinations,
    extra: Mapping[str, Any],
) -> None:
    """Write the files, then print. Exits with a failure if a file could not be written.

    `options` are those of the command, and `extra` is added to printed JSON.
    """
    from ccpa_dsl.output import results
    from ccpa_dsl.output.report import outcome, page

    facts = results.run_facts(problem, result, options)
    writers = (to.output, results.write_result), (to.report, page.write_report)
    written, faults = list[Path](), list[object]()
    for path, write in writers:
        try:
            if path:
                write(path, problem, result, facts)
                written.append(path)
        except Exception as error:
            faults.append(error if isinstance(error, ModelError) else f"{path}: error: {error!r}")
    if to.as_json:
        say(results.to_json({**results.result_document(result, facts), **extra}))
    else:
        say(outcome.summary(problem, result))
        say_written(*written, to.graph)
    for fault in faults:
        complain(fault)
    if faults:
        sys.exit(FAILURE)
