"""ccpa-run."""

import sys
from pathlib import Path
from typing import Any

import click

from ccpa_dsl.cli import options
from ccpa_dsl.cli.failures import Command, say
from ccpa_dsl.cli.models import open_problem, say_written
from ccpa_dsl.cli.progress import progress_bar
from ccpa_dsl.files.outputs import check_suffix
from ccpa_dsl.report.graphs import write_graph


@click.command("ccpa-run", cls=Command)
@click.argument("model", metavar="MODEL.obj|OUT.py", type=options.FILE)
@options.compile_options
@options.run_options
@options.file("--start", help="Start from this point: a result file, or a table of numbers.")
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
    start: Path | None,
    output: Path | None,
    report: Path | None,
    as_json: bool,
    **run: Any,
) -> None:
    """Find the best value of a model's objective inside its box.

    Ctrl-C prints and saves the best point so far. Running a compiled OUT.py runs Python: take
    one only from someone you trust.
    """
    from ccpa_dsl.engine.driver import drive
    from ccpa_dsl.engine.halting import Halt
    from ccpa_dsl.engine.settings import check_settings
    from ccpa_dsl.files import results
    from ccpa_dsl.files.start import read_start
    from ccpa_dsl.report import groups, outcome, page

    check_suffix("-o", output, results.SUFFIXES)
    check_suffix("--report", report, page.SUFFIXES)
    outputs = {
        "-o": output,
        "--report": report,
        "--graph": graph,
        "--checkpoint": run["checkpoint"],
    }
    problem = open_problem(model, rules, definitions, data, outputs)
    x0 = read_start(start, problem) if start else None
    explanation = groups.Explanation.of(problem, *explain) if explain else None
    if graph:
        write_graph(problem, graph)
    if explanation and not as_json:
        say(f"{explanation}\n")

    means = {name: run[name] for name in ("workers", "scheduler", "checkpoint")}
    settings = check_settings(problem, x0=x0, **{k: v for k, v in run.items() if k not in means})
    with progress_bar() as callback:
        result = drive(problem, settings, callback=callback, **means)

    given = {"model": model, "definitions": definitions, "data": data, "start": start, **run}
    facts = results.run_facts(problem, result, given)
    # Files come first, and a late signal waits: neither it nor a closed pipe may cost the result.
    with Halt().on_signals():
        try:
            if output:
                results.write_result(output, problem, result, facts)
            if report:
                page.write_report(report, problem, result, facts)
        finally:
            if as_json:
                extra = {"explain": explanation.document()} if explanation else {}
                say(results.to_json(results.result_document(result, facts | extra)))
            else:
                say(outcome.summary(problem, result))
    if not as_json:
        say_written(output, report, graph)
    if result.interrupted:
        sys.exit(128 + result.interrupted)
