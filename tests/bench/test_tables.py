import csv

import pytest
from matplotlib.figure import Figure

from ccpa_dsl.bench.plots import FLOOR, draw_convergence
from ccpa_dsl.bench.published import best_published, published_means
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.bench.tables import as_csv, as_markdown, summarise


@pytest.fixture
def records(make_record):
    runs = [[100.0, 10.0, 1.0], [200.0, 20.0, 2.0], [600.0, 60.0, 6.0]]
    ccpa = [make_record(errors, seed) for seed, errors in enumerate(runs)]
    return [*ccpa, make_record([9.0, 8.0, 0.0], method="ccr")]


def test_statistics_at_each_milestone(records):
    rows = list(csv.DictReader(as_csv(summarise(records)).splitlines()))
    names = ["evaluations", "runs", "best", "median", "worst", "mean", "std"]
    assert [[float(row[name]) for name in names] for row in rows[:3]] == [
        pytest.approx([120_000, 3, 100, 200, 600, 300, 100 * 7**0.5]),
        pytest.approx([600_000, 3, 10, 20, 60, 30, 10 * 7**0.5]),
        pytest.approx([3_000_000, 3, 1, 2, 6, 3, 7**0.5]),
    ]
    assert (rows[-1]["method"], rows[-1]["runs"], rows[-1]["std"]) == ("ccr", "1", "")


def test_published_means_stand_only_beside_the_full_budget(records):
    rows = summarise(records)
    assert [row.paper_mean for row in rows] == [None, None, 5.83e8, None, None, 6.09e10]
    page = as_markdown("cec2013", records[0].conditions, rows)
    assert page.count("1.48e+08 (SHADE-ILS)") == 2
    assert "generated" not in page


def test_every_function_has_published_means():
    assert sum(best_published(name)[1] <= 1e-8 for name in FUNCTIONS) == 8


def test_published_means_are_those_of_the_sources(official_data):
    with (official_data / "published.csv").open() as file:
        rows = list(csv.DictReader(file))
    ours = {(name, by): mean for name in FUNCTIONS for by, mean in published_means(name).items()}
    assert ours == {(row["function"], row["algorithm"]): float(row["mean_error"]) for row in rows}


def test_plot_shows_the_means_and_keeps_zero_in_sight(records):
    axes = Figure().subplots()
    draw_convergence(axes, {"ccpa": records[:3], "ccr": records[3:]})
    assert axes.get_yscale() == "log"
    assert {line.get_label(): line.get_ydata()[-1] for line in axes.lines} == {
        "ccpa, mean of 3 runs": 3.0,
        "ccr, 1 run": FLOOR,
        "the paper's CCPA": 5.83e8,
        "the paper's CCR": 6.09e10,
    }


def test_plot_of_a_generated_instance_says_so_and_marks_no_published_mean(make_record):
    axes = Figure().subplots()
    draw_convergence(axes, {"ccpa": [make_record([3.0, 2.0, 1.0], data="generated")]})
    assert "generated" in axes.get_title()
    assert len(axes.lines) == 1
