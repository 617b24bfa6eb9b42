import numpy as np
import pytest

from ccpa_dsl.output.report.charts import cell_path, convergence


def history(*values):
    return np.column_stack([100.0 * np.arange(1, len(values) + 1), values])


def test_the_curve_passes_through_its_ticks():
    chart = convergence(history(100, 1, 0, 0), 1)
    assert chart.y_label == "best value"
    assert {tick.label: tick.at for tick in chart.y_ticks} == {
        "1e3": 0,
        "1e2": 60,
        "1e1": 120,
        "1e0": 180,
        "0": 240,
    }
    assert chart.paths["curve"] == "M200.0 60.0H400.0V180.0H600.0V240.0H800.0V240.0"


@pytest.mark.parametrize(
    ("values", "sign"),
    [
        ((5, -3, -4), 1),
        ((10.5, 10.1), 1),
        ((1, 1000), -1),
        ((1.7e308, -1.7e308), 1),
        ((0, 5e-324), -1),
        ((2, 1, -np.inf), 1),
    ],
)
def test_values_that_suit_no_logarithm_are_drawn_as_distances(values, sign):
    chart = convergence(history(*values), sign)
    assert chart.y_label == "distance from the final value"
    assert "n" not in chart.paths["curve"]  # neither nan nor inf


def test_a_run_without_progress_has_no_curve():
    assert convergence(history(3, 3), 1) is None


def test_cells_become_runs():
    assert cell_path(np.array([[1, 1, 0], [1, 0, 1]], bool)) == "M0 0H2v1H0zM0 1H1v1H0zM2 1H3v1H2z"
