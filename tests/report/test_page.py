import re
import sys
from html import escape

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.output.report.page import write_report
from ccpa_dsl.output.results import run_facts


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)

    def make(text, **options):
        problem = ccpa_dsl.compile_source(text)
        result = ccpa_dsl.solve(problem, seed=1, **options)
        write_report(tmp_path / "r.html", problem, result, run_facts(problem, result, {}))
        return result, (tmp_path / "r.html").read_text(encoding="utf-8")

    return make


def marked(page):
    return re.findall(r'<tr class="bound">\s*<td><code>(.*?)</code>', page)


def test_the_page_holds_the_model_groups_solvers_curve_and_solution(report):
    objective = "maximize a*b - where(c < 1, (c - 0.5)^2, 1) + d"
    result, page = report(f"var a, b, c in [0, 2]\nvar d in [1, 1]\n{objective}")
    assert escape(objective) in page
    assert "{a, b}" in page and "Interaction matrix" in page
    assert all(escape(note.solver) in page for note in result.solvers)
    assert 'class="curve"' in page
    assert "<dd>5</dd>" in page
    assert marked(page) == ["a", "b"] and "<td>fixed</td>" in page


def test_a_fit_leads_with_its_estimates_and_its_picture(report):
    data = "param t = 1..9 param y = 3*exp(-t/4) + sin(7*t)/50"
    page = report(f"{data} var a, k in [0, 5] minimize sum((a*exp(-k*t) - y)^2)", max_evals=999)[1]
    parts = "Standard error", 'class="fitted"', ">residual<", "Correlations", "<h2>Model"
    assert [page.index(part) for part in parts] == sorted(map(page.index, parts))
    assert "Interaction matrix" not in page
    dots = re.findall(r'class="dots" d="(.*?)"', page)
    assert [path.count("M") for path in dots] == [9, 9]


def test_a_long_fit_stays_small_and_keeps_its_outlier(report):
    data = "param t = 1..50000 param y = 2*t + sin(t^2) + 1e6*(t == 777)"
    text = f"{data} var a, b minimize sum((a*t + b - y)^2)"
    page = report(text, x0=[2, 0], max_evals=1)[1]
    heights = re.findall(r" ([\d.]+)h0", re.findall(r'class="dots dense" d="(.*?)"', page)[0])
    assert len(page) < 200_000 and min(map(float, heights)) < 20


def test_the_page_needs_no_other_file(report):
    page = report("var a in [0, 1] minimize a", max_evals=1)[1]
    assert not re.search(r"<script|<link|src=|href=|url\(|@import", page)
    assert "never improved" in page


def test_the_page_stays_small_and_finds_the_variables_at_a_bound(report):
    x0 = np.full(100_000, 0.5)
    x0[[70_000, 99_999]] = 0, 1
    text = "var x[100000] in [0, 1]\n" + "# padding\n" * 5000 + "minimize sum(x^2)"
    page = report(text, x0=x0, max_evals=1)[1]
    assert len(page) < 400_000
    assert marked(page) == ["x[70001]", "x[100000]"]
    assert "2 variables at a bound" in page and "4602 more lines" in page
