"""Nothing in a model, or in the name of a file, becomes code, markup or a formula."""

import ast
import csv
import io
import runpy
import tokenize
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

TRAPS = {
    "docstring": "\"\"\"+str(open('ran','w'))+\"\"\"'''+str(open('ran','w'))+'''\\",
    "line feed": "\nopen('ran','w')#",
    "other line ends": "\ropen('ran','w')\x0c\x85\u2028open('ran','w')#",
    "encoding": "coding: utf-7 +AAo-open('ran','w')#",
    "template": "{{ 1234*2 }}{% raise %}{0.real}%s",
    "markup": "<script>alert(1)<img src=x>[blink]$\\frac$&lt;",
    "terminal": "\x1b[2J\x1b]0;title\x07\x9b1m\u202e\x08",
    "formula": "=1+1;@SUM(1),+1\t-1",
}


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names = set()
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.names.add(tag)


@pytest.fixture(params=TRAPS.values(), ids=TRAPS)
def model(request):
    """A model with a warning, whose name, comments, data file and column all hold a trap."""
    trap = request.param
    comment = "#" + trap.replace("\n", " ").replace("\r", " ")
    inside = "".join(c for c in trap if c.isprintable() and c not in '"\\')
    with open(f"{inside}.csv", "w", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows([["t", inside], [1, 0.5]])
    path = Path(f"{trap}.obj")
    path.write_text(
        f'{comment}\nparam c = load("{inside}.csv", "{inside}") {comment}\n'
        f"var x, y, idle in [0, 1] {comment}\nminimize sum((x * y - c)^2) {comment}\n",
        encoding="utf-8",
    )
    return path


def test_no_text_becomes_code_in_the_module(ccpa_compile, ccpa_run, model):
    ccpa_compile(model, "-o", "out.py")
    source = Path("out.py").read_bytes()
    assert tokenize.detect_encoding(io.BytesIO(source).readline)[0] == "utf-8"
    names = {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}
    assert "open" not in names and b"2468" not in source
    assert runpy.run_path("out.py")["objective"](np.ones(3)) == 0.25
    ccpa_run("out.py", "--max-evals", 5)
    assert not Path("ran").exists()


def test_no_text_becomes_markup_or_a_formula(ccpa_run, model):
    done = ccpa_run(
        *(model, "--max-evals", 50, "--explain", "x", "y", "-o", "r.csv", "--report", "r.html")
    )
    assert "idle" in done.stderr
    assert (done.stdout + done.stderr).replace("\n", "").isprintable()
    assert not Tags(Path("r.html").read_text(encoding="utf-8")).names & {"script", "img"}
    for delimiter in ",;\t":
        with open("r.csv", newline="", encoding="utf-8") as file:
            cells = [cell.lstrip() for row in csv.reader(file, delimiter=delimiter) for cell in row]
        assert [cell for cell in cells if cell.startswith(tuple("=+-@"))] == []
    ccpa_run(model, "--max-evals", 1, "--start", "r.csv")


def test_markup_in_a_file_name_is_shown_as_it_is(ccpa_compile):
    name = "[bold red]$\\frac$<b>.obj"
    Path("paper.obj").rename(name)
    assert name in ccpa_compile(name, "--graph", "g.svg").stdout
    assert "<b>" not in Path("g.svg").read_text(encoding="utf-8")


def test_names_that_python_or_the_module_uses_are_ordinary(ccpa_compile):
    names = ["np", "lambda", "__import__", "objective", "names", "None", "x", "μ", "_"]
    terms = " + ".join(f"{k + 1} * {name}^2" for k, name in enumerate(names))
    Path("m.obj").write_text(
        f"var {', '.join(names)} in [0, 1] let exec = {terms} "
        "def print(class) = class + 1 minimize print(exec)",
        encoding="utf-8",
    )
    ccpa_compile("m.obj")
    module = runpy.run_path("m_compiled.py")
    assert module["objective"](np.eye(len(names))).tolist() == list(range(2, len(names) + 2))
