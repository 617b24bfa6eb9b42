"""ccpa-bench: run a CEC suite, and write its tables and plots."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ccpa_dsl.base.version import __version__
from ccpa_dsl.cli import options
from ccpa_dsl.cli.failures import FAILURE, Command, complain, say

if TYPE_CHECKING:
    from ccpa_dsl.bench.campaign import Campaign
    from ccpa_dsl.bench.records import RunRecord


@click.command("ccpa-bench", cls=Command)
@click.argument("suite", type=click.Choice(["cec2010", "cec2013"]))
@click.option("--functions", metavar="LIST", help="Such as 1,4-7.  [default: all]")
@click.option(
    "--runs",
    type=options.Count(1, 10_000),
    default=25,
    show_default=True,
    help="Runs of each function and method.",
)
@click.option(
    "--data",
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    multiple=True,
    help="The folder of the official data files.  [default: generate instances]",
)
@click.option(
    "--out",
    metavar="DIR",
    type=options.FILE,
    default="bench-results",
    show_default=True,
    help="The folder for the records, tables and plots.",
)
@click.option(
    "--method",
    "methods",
    type=click.Choice(["auto", "ccpa", "ccr"]),
    multiple=True,
    default=["auto"],
    show_default=True,
    help="ccr is ccpa with random groups of 100. May be repeated.",
)
@click.option(
    "--seed",
    type=options.Count(0),
    default=1,
    show_default=True,
    help="The seed of the first run. Each further run adds 1.",
)
@click.option(
    "--max-evals",
    type=options.Count(1),
    default="3e6",
    show_default=True,
    help="The evaluations that one run may spend.",
)
@options.together(options.time_limit, options.target, options.rules)
@options.together(options.workers, options.scheduler, options.as_json, options.version)
def main(
    suite: str,
    functions: str | None,
    runs: int,
    data: tuple[Path, ...],
    out: Path,
    methods: tuple[str, ...],
    seed: int,
    max_evals: int,
    time_limit: float | None,
    target: float | None,
    rules: str | None,
    workers: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run a large-scale CEC suite, and write tables and plots of the errors.

    Each run is recorded as it ends. The same command picks up where it left off.
    """
    from ccpa_dsl.bench.campaign import Campaign, CampaignPlan
    from ccpa_dsl.bench.records import Archive, Conditions
    from ccpa_dsl.bench.suites import select

    source = "official" if data else "generated"
    conditions = Conditions(source, rules or "paper", max_evals, time_limit, target, __version__)
    seeds = range(seed, seed + runs)
    plan = CampaignPlan(
        select(suite, functions), list(dict.fromkeys(methods)), seeds, conditions, data
    )
    archive = Archive(out, suite)
    campaign = Campaign(plan, archive)
    complain(f"{suite}, {conditions.label}: {campaign.finished} of {campaign.total} runs recorded")
    signal = campaign.run(workers, scheduler, lambda record: _report(campaign, record))
    if records := archive.load():
        _publish(out, suite, records, as_json=as_json)
    if left := campaign.total - campaign.finished:
        complain(f"stopped with {left} of {campaign.total} runs to go; the same command resumes")
    if signal or left:
        sys.exit(128 + signal if signal else FAILURE)


def _report(campaign: Campaign, record: RunRecord) -> None:
    complain(
        f"[{campaign.finished}/{campaign.total}] {record.function} {record.method} "
        f"seed {record.seed}: error {record.error:.3g} after {record.nfev:,} evaluations, "
        f"{record.wall_seconds:.1f} s"
    )


def _publish(out: Path, suite: str, records: list[RunRecord], *, as_json: bool) -> None:
    from ccpa_dsl.bench.outputs import write_plots, write_tables
    from ccpa_dsl.bench.tables import as_markdown

    rows, conditions = write_tables(out, suite, records), records[0].conditions
    if as_json:
        table = [row._asdict() for row in rows]
        say(json.dumps({"suite": suite, "data": conditions.data, "rows": table}))
    else:
        final = [row for row in rows if row.evaluations == conditions.max_evals]
        say(as_markdown(suite, conditions, final).rstrip())
    if write_plots(out, records):
        complain(f"wrote {suite}.csv, {suite}.md and plots in {out}")
    else:
        complain(f"wrote {suite}.csv and {suite}.md in {out}; for plots, install matplotlib")
