"""ccpa-run."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.cli import options
from ccpa_dsl.cli.delivery import Destinations, deliver, derive_in_time
from ccpa_dsl.cli.failures import NO_FEASIBLE_POINT, Command, say
from ccpa_dsl.cli.models import fixed_values, open_problem
from ccpa_dsl.cli.profiles import profiled_names, take_profiles
from ccpa_dsl.cli.progress import progress_bar
from ccpa_dsl.output.paths import check_outputs, check_suffix
from ccpa_dsl.output.report.graphs import write_graph

if TYPE_CHECKING:
    from ccpa_dsl.api.result import Result
    from ccpa_dsl.engine.settings import Settings
    from ccpa_dsl.engine.supervisor import Supervisor
    from ccpa_dsl.runtime.problem import Problem


@click.command("ccpa-run", cls=Command)
@click.argument("model", metavar="MODEL.obj|MODEL.nl|OUT.py", type=options.FILE)
@options.compile_options
@options.run_options
@options.fix
@options.profile
@options.file("--start", help="Start from this point: a result file, or a table of numbers.")
@options.file("--sweep", help="Solve a case for each row of this table, whose columns are params.")
@options.file("--checkpoint", help="Save the run here at intervals, and resume from it.")
@options.file("-o", "--output", help="Write the result as .json or .csv.")
@options.file("--report", metavar="FILE.html", help="Write a page about the model and the run.")
@options.as_json
@options.version
def main(
    model: Path,
    rules: str | None,
    definitions: tuple[str, ...],
    data: tuple[Path, ...],
    explain: tuple[str, str] | None,
    graph: Path | None,
    fix: tuple[str, ...],
    profile: tuple[str, ...],
    start: Path | None,
    sweep: Path | None,
    output: Path | None,
    report: Path | None,
    as_json: bool,
    **run: Any,
) -> None:
    """Find the best value of a model's objective, within its bounds and constraints.

    Ctrl-C prints and saves the best point so far. An old compiled OUT.py is run as Python: take
    one only from someone you trust.
    """
    from ccpa_dsl.api.solving import checked_settings, fixed
    from ccpa_dsl.engine.supervisor import Supervisor
    from ccpa_dsl.files.start import read_start
    from ccpa_dsl.output import results
    from ccpa_dsl.output.report import groups, page

    check_suffix("-o", output, results.SUFFIXES)
    check_suffix("--report", report, page.SUFFIXES)
    outputs = {
        "-o": output,
        "--report": report,
        "--graph": graph,
        "--checkpoint": run["checkpoint"],
    }
    if sweep:
        if report or graph or explain:
            cure = "run one case with -D for its report, its graph or an explanation"
            raise ModelError("--sweep cannot go with --report, --graph or --explain", help=cure)
        if profile:
            raise ModelError("--sweep cannot go with --profile", help="run one case with -D")
        from ccpa_dsl.cli.sweep import run_sweep

        check_outputs(outputs, [sweep])
        problem = open_problem(model, rules, definitions, data, outputs)
        first = {
            "x0": read_start(start, problem) if start else None,
            "fix": fixed_values(fix) or None,
        }
        return run_sweep(problem, sweep, run | first, output, as_json)
    problem = fixed(open_problem(model, rules, definitions, data, outputs), fixed_values(fix))
    x0 = read_start(start, problem) if start else None
    explanation = groups.Explanation.of(problem, *explain) if explain else None
    if graph:
        write_graph(problem, graph)
    if explanation and not as_json:
        say(f"{explanation}\n")

    means = {name: run[name] for name in ("workers", "scheduler", "checkpoint")}
    settings = checked_settings(problem, x0=x0, **{k: v for k, v in run.items() if k not in means})
    profiled = profiled_names(problem, settings, profile)
    given = {"model": model, "definitions": definitions, "data": data, "start": start, **run}
    given |= {"fix": fix} if fix else {}
    given |= {"profile": profiled} if profiled else {}
    extra = {"explain": explanation.document()} if explanation else {}
    supervisor = Supervisor(settings.time_limit)
    with supervisor.halt.on_signals():  # until the files are written, which no signal may cost
        result, failure = _search(problem, settings, supervisor, means)
        derive_in_time(result, supervisor, wanted=bool(profiled))
        if profiled and not failure:
            take_profiles(result, profiled, supervisor)
        deliver(problem, result, given, Destinations(output, report, graph, as_json), extra)
    if failure:
        raise failure
    if supervisor.halt.signal:
        sys.exit(128 + supervisor.halt.signal)
    if not result.feasible:
        sys.exit(NO_FEASIBLE_POINT)


def _search(
    problem: Problem, settings: Settings, supervisor: Supervisor, means: dict[str, Any]
) -> tuple[Result, BaseException | None]:
    """The result, and the exception that cut the search short, if one did."""
    from ccpa_dsl.api import solving

    try:
        with progress_bar() as callback:
            return solving.run(problem, settings, supervisor, callback, **means), None
    except BaseException as error:
        if (result := getattr(error, "result", None)) is None:
            raise
        return result, error
