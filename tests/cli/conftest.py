import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from ccpa_dsl.base.resources import resource
from ccpa_dsl.cli.compile import main as compile_main
from ccpa_dsl.cli.run import main as run_main

MIXED = """\
param centre = 0.25
var a in [-1, 1]
var x[3], p[2, 2] in [0, 2]
minimize (a - centre)^2 + sum((x - [-1, 1/3, 5])^2) + sum((p - [[0.1, 0.2], [0.3, 0.4]])^2)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder that holds paper.obj and mixed.obj."""
    monkeypatch.chdir(tmp_path)
    Path("paper.obj").write_bytes(resource("examples", "paper.obj").read_bytes())
    Path("mixed.obj").write_text(MIXED)
    return tmp_path


class Cli:
    """A command, run in this process."""

    def __init__(self, main):
        self.main = main

    def __call__(self, *arguments, status=0):
        done = CliRunner().invoke(self.main, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json").stdout)

    def refusal(self, *arguments):
        """The message of a command that must blame its input, and print no result."""
        done = self(*arguments, status=2)
        assert done.stdout == ""
        return done.stderr


@pytest.fixture
def ccpa_compile():
    return Cli(compile_main)


@pytest.fixture
def ccpa_run():
    return Cli(run_main)


@pytest.fixture
def no_solving(monkeypatch):
    """Fails the test if a run begins."""
    monkeypatch.setattr("ccpa_dsl.engine.run.Run.evaluate", lambda *_: pytest.fail("the run began"))
