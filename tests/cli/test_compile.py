import os
import re
from pathlib import Path

import networkx as nx
import pytest

from ccpa_dsl.base.version import __version__


def test_the_summary_of_the_papers_example(ccpa_compile):
    done = ccpa_compile("paper.obj")
    assert done.stdout.splitlines() == [
        "paper.obj: 6 variables in 4 groups (paper rules)",
        "  1 group of 3   {x1, x2, x3}",
        "  3 groups of 1  {x4}, {x5}, {x6}",
        "The safe rules give 2 groups: they cannot prove {x4}, {x5}, {x6} independent; "
        "these are solved as coupled.",
        "Wrote paper_compiled.py",
    ]
    assert done.stderr == ""
    assert Path("paper_compiled.py").is_file()


def test_json(ccpa_compile):
    found = ccpa_compile.json("paper.obj")
    assert (found["variables"], found["rules"]) == (6, "paper")
    assert found["groups"] == [["x1", "x2", "x3"], ["x4"], ["x5"], ["x6"]]
    assert found["coupled"] == [[1, 2, 3]]
    safe = ccpa_compile.json("paper.obj", "--rules", "safe")
    assert (safe["groups"], safe["coupled"]) == ([["x1", "x2", "x3"], ["x4", "x5", "x6"]], [])


def test_the_rule_sets_are_compared_only_where_they_differ(ccpa_compile):
    assert "paper rules give 4 groups" in ccpa_compile("paper.obj", "--rules", "safe").stdout
    assert "safe" not in ccpa_compile("mixed.obj").stdout


@pytest.mark.parametrize(
    "objective",
    [
        "sum(x^2)",
        "sum(x)^2",
        "exp(sum(x^2)) + exp(sum(cos(x)))",
        "sum(tan(x[2*i - 1] + x[2*i]) + x[2*i]^2 for i in 1..15000)",
        "sum(sum(x[k*(k - 1)/2 + 1 .. k*(k + 1)/2])^2 for k in 1..30) + sum(x^2)",
    ],
    ids=["lone", "one group", "one coupled set", "many coupled sets", "many sizes"],
)
def test_the_summary_stays_short(ccpa_compile, objective):
    Path("big.obj").write_text(f"var x[30000] in [-0.01, 0.01] minimize {objective}")
    summary = ccpa_compile("big.obj").stdout
    assert "30,000 variables" in summary
    assert len(summary.splitlines()) <= 13 and len(summary) < 1500


def test_definitions_and_data_folders(ccpa_compile):
    Path("tables").mkdir()
    Path("tables/w.txt").write_text("1 2 3 4")
    Path("m.obj").write_text('param n = 2 var x[n] in [0, 1] minimize load("w.txt")[1..n] @ x')
    assert ccpa_compile.json("m.obj", "-D", "n=3", "--data", "tables")["variables"] == 3
    assert "w.txt" in ccpa_compile.refusal("m.obj")
    assert "m" in ccpa_compile.refusal("m.obj", "-D", "m=3", "--data", "tables")
    assert "absent" in ccpa_compile.refusal("m.obj", "--data", "absent")


def test_a_fault_shows_its_place_and_writes_nothing(ccpa_compile):
    Path("m.obj").write_text("var x[3] in [0, 1]\nminimize x[0]\n")
    message = ccpa_compile.refusal("m.obj")
    assert re.match(r"m\.obj:2:\d+: error: .*\n  2 \| minimize x\[0\]\n.*\^.*\nhelp: ", message)
    assert not Path("m_compiled.py").exists()


def test_a_fault_in_a_table_names_its_cell(ccpa_compile):
    Path("d.csv").write_text("t,y\n1,2\n3,\n")
    Path("m.obj").write_text('var a in [0, 1] minimize sum((a - load("d.csv", "y"))^2)')
    assert "d.csv:3:2: error: row 3, column 2 (y)" in ccpa_compile.refusal("m.obj")


def test_warnings_go_to_standard_error(ccpa_compile):
    Path("m.obj").write_text("var x, idle in [-1, 1] minimize x^2")
    done = ccpa_compile("m.obj", "--json")
    assert re.match(r"m\.obj:1:8: warning: .*idle", done.stderr)
    assert done.stdout.startswith("{")


def test_explain_gives_each_term_its_line_and_rule(ccpa_compile):
    Path("m.obj").write_text("var a, b, c, d in [-1, 1]\nminimize a*b\n + sin(b + c) + d\n")
    text = ccpa_compile("m.obj", "--explain", "a", "c").stdout
    assert re.search(
        r"a -- b: line 2, rule product.*b -- c: line 3, rule trigonometric", text, re.S
    )
    chain = ccpa_compile.json("m.obj", "--explain", "a", "c")["explain"]["chain"]
    assert [(link["line"], link["rule"]) for link in chain] == [
        (2, "product"),
        (3, "trigonometric"),
    ]
    assert "No term links a and d" in ccpa_compile("m.obj", "--explain", "a", "d").stdout
    assert "same variable" in ccpa_compile("m.obj", "--explain", "a", "a").stdout
    assert "q" in ccpa_compile.refusal("m.obj", "--explain", "a", "q")


def test_explain_points_to_the_safe_rules_for_coupled_groups(ccpa_compile):
    assert "add --rules safe" in ccpa_compile("paper.obj", "--explain", "x4", "x6").stdout
    assert "add --rules safe" not in ccpa_compile("paper.obj", "--explain", "x1", "x6").stdout


def test_a_long_chain_is_cut_short(ccpa_compile):
    Path("m.obj").write_text("var x[200] in [-1, 1] minimize sum(x[1..199] * x[2..200])")
    text = ccpa_compile("m.obj", "--explain", "x[1]", "x[200]").stdout
    assert "linked by 199 terms" in text and "189 more terms" in text
    assert len(text.splitlines()) < 25


def test_graphml_has_the_groups_as_its_components(ccpa_compile):
    groups = ccpa_compile.json("paper.obj", "--graph", "g.graphml")["groups"]
    graph = nx.read_graphml("g.graphml")
    assert sorted(map(sorted, nx.connected_components(graph))) == groups
    assert graph.edges["x1", "x2"]["rule"] == "product"
    assert graph.nodes["x6"]["group"] == 3


def test_dot(ccpa_compile):
    Path("m.obj").write_text("var p[2, 2] in [-1, 1]\nminimize p[1, 1] * p[2, 1] + sum(p)")
    ccpa_compile("m.obj", "--graph", "g.dot")
    text = Path("g.dot").read_text()
    assert '"p[1,1]" -- "p[2,1]" [rule="product", line=2];' in text
    assert '"p[2,2]" [group=2' in text


@pytest.mark.parametrize(("name", "start"), [("g.png", b"\x89PNG"), ("g.svg", b"<?xml")])
def test_pictures_are_written_and_may_be_written_again(ccpa_compile, name, start):
    for _ in range(2):
        ccpa_compile("paper.obj", "--graph", name)
    assert Path(name).read_bytes().startswith(start)


def test_a_picture_without_matplotlib_gets_the_cure(ccpa_compile, monkeypatch):
    monkeypatch.setattr("ccpa_dsl.output.report.graphs.find_spec", lambda _: None)
    assert "pip install matplotlib" in ccpa_compile.refusal("paper.obj", "--graph", "g.png")


@pytest.mark.parametrize(
    ("flag", "name"), [("-o", "mine.py"), ("--graph", "mine.svg"), ("--graph", "mine.dot")]
)
def test_a_file_that_it_did_not_generate_is_never_overwritten(ccpa_compile, flag, name):
    Path(name).write_text("precious")
    assert name in ccpa_compile.refusal("paper.obj", flag, name)
    assert Path(name).read_text() == "precious"


def test_nor_is_an_npz_beside_the_module(ccpa_compile):
    Path("m.obj").write_text("var x[5000] in [0, 1] minimize sum((x - sin(1..5000))^2)")
    Path("out.npz").write_text("precious")
    assert "out.npz" in ccpa_compile.refusal("m.obj", "-o", "out.py")
    assert Path("out.npz").read_text() == "precious"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["papr.obj"], "did you mean paper.obj"),
        (["."], "cannot read"),
        (["paper_compiled.py"], "takes an .obj or .nl model"),
        (["paper.obj", "-o", "paper.obj"], "ends in .py"),
        (["paper.obj", "-o", "absent/out.py"], "no folder absent"),
        (["paper.obj", "--graph", "g.pdf"], ".graphml, .dot"),
        (["paper.obj", "--rules", "best"], "'paper', 'safe'"),
        ([], "Missing argument"),
    ],
)
def test_bad_arguments(ccpa_compile, arguments, message):
    assert message in ccpa_compile.refusal(*arguments)
    assert sorted(os.listdir()) == ["mixed.obj", "paper.obj"]


def test_version(ccpa_compile):
    assert ccpa_compile("--version").stdout == f"ccpa-dsl {__version__}\n"
