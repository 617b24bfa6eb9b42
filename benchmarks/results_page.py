"""Rewrite the tables and pictures of docs/results.md from the records of ccpa-bench."""

import argparse
import io
import re
from pathlib import Path
from statistics import mean, median

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from ccpa_dsl.base.atomic import write_atomic
from ccpa_dsl.bench.plots import COLOURS, FLOOR, draw_convergence
from ccpa_dsl.bench.published import EVALUATIONS, best_published, published_means
from ccpa_dsl.bench.records import Archive, RunRecord
from ccpa_dsl.bench.suites import FUNCTIONS, SUITES
from ccpa_dsl.bench.tables import markdown_table, scientific, series

DOCS = Path(__file__).parents[1] / "docs"
SOLVED = 1e-8
ABLATION = [f"cec2013/f{number:02d}" for number in (2, 3, 5, 7, 10)]

Runs = dict[str, dict[str, list[RunRecord]]]
"""By function, then by method."""


def load(folder: Path) -> Runs:
    records = [record for suite in SUITES for record in Archive(folder, suite).load()]
    if any(
        (r.conditions.data, r.conditions.max_evals) != ("official", EVALUATIONS) for r in records
    ):
        raise SystemExit("the page needs runs of 3e6 evaluations on the official data")
    runs = series(records)
    wanted = [(name, method) for name in FUNCTIONS for method in ("ccpa", "auto")]
    wanted += [(name, "ccr") for name in ABLATION]
    if missing := [" ".join(pair) for pair in wanted if pair[1] not in runs.get(pair[0], {})]:
        raise SystemExit(f"{folder} has no record of {', '.join(missing)}")
    return runs


def mean_error(records: list[RunRecord]) -> float:
    return mean(record.error for record in records)


def near_the_paper(name: str, runs: Runs) -> bool:
    return mean_error(runs[name]["ccpa"]) <= max(10 * published_means(name)["CCPA"], SOLVED)


def summary(runs: Runs) -> str:
    known = [name for name, function in FUNCTIONS.items() if not function.conflicting]
    auto = {name: median(record.error for record in runs[name]["auto"]) for name in FUNCTIONS}
    ccpa = {name: mean_error(runs[name]["ccpa"]) for name in FUNCTIONS}
    tallies = {
        "`auto` reaches an error of 1e-8 (median run)": [auto[name] <= SOLVED for name in known],
        "the best published mean reaches 1e-8": [best_published(n)[1] <= SOLVED for n in known],
        "`ccpa` is at most 10 times the paper's mean, or below 1e-8": [
            near_the_paper(name, runs) for name in FUNCTIONS
        ],
        "`ccpa` is at or below the paper's mean": [
            ccpa[name] <= published_means(name)["CCPA"] for name in FUNCTIONS
        ],
    }
    rows = [[claim, f"{sum(holds)} of {len(holds)}"] for claim, holds in tallies.items()]
    return markdown_table(["measure", "functions"], rows)


def errors(runs: Runs) -> str:
    def row(name: str) -> list[str]:
        algorithm, best = best_published(name)
        return [
            name,
            _cell(runs[name]["auto"]),
            _cell(runs[name]["ccpa"]) + ("" if near_the_paper(name, runs) else " †"),
            scientific(published_means(name)["CCPA"]),
            f"{scientific(best)} {algorithm}",
        ]

    header = ["function", "`auto` (runs)", "`ccpa` (runs)", "paper's CCPA", "best published"]
    return markdown_table(header, map(row, FUNCTIONS))


def ablation(runs: Runs) -> str:
    def row(name: str) -> list[str]:
        paper = [scientific(published_means(name)[algorithm]) for algorithm in ("CCPA", "CCR")]
        return [name, _cell(runs[name]["ccpa"]), _cell(runs[name]["ccr"]), *paper]

    header = ["function", "`ccpa` (runs)", "`ccr` (runs)", "paper's CCPA", "paper's CCR"]
    return markdown_table(header, map(row, ABLATION))


def _cell(records: list[RunRecord]) -> str:
    return f"{scientific(mean_error(records))} ({len(records)})"


def errors_picture(runs: Runs) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    figure.suptitle("Mean error within 3e6 evaluations (lower is better)")
    panels = figure.subplots(1, 2, sharey=True, width_ratios=[len(s) for s in SUITES.values()])
    for axes, (suite, functions) in zip(panels, SUITES.items(), strict=True):
        names, numbers = [f.name for f in functions], [f.number for f in functions]
        marks = [
            ("best published", [best_published(n)[1] for n in names], "_", "#444444", 12),
            ("the paper's CCPA", [published_means(n)["CCPA"] for n in names], "x", "#999999", 6),
        ]
        for method, shape in (("ccpa", "o"), ("auto", "D")):
            means = [mean_error(runs[name][method]) for name in names]
            marks += [(f"--method {method}", means, shape, COLOURS[method], 5)]
        for label, means, shape, colour, size in marks:
            heights = np.maximum(means, FLOOR)
            axes.semilogy(numbers, heights, shape, color=colour, ms=size, mew=1.5, label=label)
        axes.axhline(SOLVED, color="#bbbbbb", linestyle="--", linewidth=1, zorder=0)
        axes.set_xticks(numbers)
        axes.set_xlabel(f"CEC'{suite.removeprefix('cec')} function")
        axes.tick_params(labelsize="small")
        axes.grid(axis="x", alpha=0.2)
    powers = range(-16, 17, 8)
    panels[0].set_yticks([10.0**p for p in powers], [f"{'≤ ' * (p == -16)}1e{p}" for p in powers])
    panels[1].set_xlabel("CEC'2013 function (the minimum of 14 is unknown)")
    note = "CCPA and auto see the formula; the other published methods do not."
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False, title=note)
    return figure


def ablation_picture(runs: Runs) -> Figure:
    figure = Figure(figsize=(9, 5), layout="constrained")
    *panels, spare = figure.subplots(2, 3).flat
    for axes, name in zip(panels, ABLATION, strict=True):
        draw_convergence(axes, {method: runs[name][method] for method in ("ccpa", "ccr")})
        axes.tick_params(labelsize="small")
    handles, labels = panels[0].get_legend_handles_labels()
    spare.legend(handles, [label.split(",")[0] for label in labels], loc="center", frameon=False)
    spare.set_axis_off()
    return figure


def save_small(figure: Figure, path: Path) -> None:
    """Save with a palette, at a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=110)
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("folder", type=Path, help="the --out folder of ccpa-bench")
    runs = load(options.parse_args().folder)
    page = (DOCS / "results.md").read_text(encoding="utf-8")
    for table in (summary, errors, ablation):
        between = rf"(?s)(?<=<!-- {table.__name__} -->\n).*?(?=<!-- end -->)"
        page = re.sub(between, f"\n{table(runs)}\n\n", page, count=1)
    write_atomic(DOCS / "results.md", page)
    save_small(errors_picture(runs), DOCS / "images" / "errors.png")
    save_small(ablation_picture(runs), DOCS / "images" / "ccr.png")
    print(summary(runs))


if __name__ == "__main__":
    main()
