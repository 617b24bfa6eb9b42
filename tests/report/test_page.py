import re
import sys
from html import escape

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.files.results import run_facts
from ccpa_dsl.report.page import write_report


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
