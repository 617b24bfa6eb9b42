"""Every page of the manual is run from top to bottom, in a folder with a copy of examples/."""

import ast
import importlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import click
import pytest

import ccpa_dsl
from tests.docs.pages import PAGES, ROOT, blocks, prose

COMMANDS = ("ccpa-compile", "ccpa-run", "ccpa-bench")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def command(name):
    return importlib.import_module(f"ccpa_dsl.cli.{name.removeprefix('ccpa-')}").main


def run_shell(block, _namespace):
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", block.text],
        env={**os.environ, "PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=300,
    )
    assert done.returncode == 2 * ("fails" in block.directives), f"{block.place}\n{done.stdout}"
    return done.stdout


def run_python(block, namespace):
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(block.text, block.place, "exec"), namespace)
    return printed.getvalue()


def compile_model(block, _namespace):
    path = Path(block.directives.get("file", "model.obj"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        if "file" in block.directives:
            ccpa_dsl.compile_file(path)
        else:
            ccpa_dsl.compile_source(block.text)
    return "\n".join(str(warning.message) for warning in caught)


RUNNERS = {"sh": run_shell, "python": run_python, "obj": compile_model}


def run(block, namespace):
    runner = RUNNERS[block.language]
    if "fails" not in block.directives or runner is run_shell:
        return runner(block, namespace)
    with pytest.raises(ccpa_dsl.ModelError) as caught:
        runner(block, namespace)
    return str(caught.value)


def check_output(block, printed):
    for line in filter(str.strip, block.text.splitlines()):
        pattern = ".*".join(map(re.escape, line.strip().split("...")))
        assert re.search(pattern, printed), f"{block.place}: no {line!r} in\n{printed}"


@each_page
def test_the_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace, printed = {"__name__": "page"}, ""
    for block in blocks(page):
        if name := block.directives.get("file"):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(block.text, encoding="utf-8")
        if "output" in block.directives:
            check_output(block, printed)
        elif block.language in RUNNERS and "not run" not in block.directives:
            printed = run(block, namespace)


def invocations(script):
    """The arguments of each of our commands in a shell script, from the command's name on."""
    for line in script.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        words = []
        for word in [*lexer, ";"]:
            if word[:1] in tuple(";&|<>"):
                yield from [words] * bool(words)
                words = []
            elif words or Path(word).name in COMMANDS:
                words.append(word)


@each_page
def test_the_blocks_that_are_not_run_parse(page, monkeypatch):
    monkeypatch.setattr(click.Path, "convert", lambda _self, value, *_: Path(value))
    for block in blocks(page):
        if "not run" in block.directives and block.language == "python":
            ast.parse(block.text, block.place)
        elif "not run" in block.directives and block.language == "sh":
            subprocess.run(["bash", "-n", "-c", block.text], check=True)
            for name, *arguments in invocations(block.text):
                command(Path(name).name).make_context(block.place, arguments)
            for script in re.findall(r"benchmarks/\S+\.py", block.text):
                assert (ROOT / script).is_file(), block.place
            for module in re.findall(r"-m (benchmarks\.\S+)", block.text):
                assert (ROOT / f"{module.replace('.', '/')}.py").is_file(), block.place
            for target in re.findall(r"^make (\w+)", block.text, re.MULTILINE):
                assert f"\n{target}:" in (ROOT / "Makefile").read_text(), block.place


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_links_resolve(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_in_the_manual(name):
    page = "bench.md" if name == "ccpa-bench" else "commands.md"
    manual = "".join((ROOT / "docs" / each).read_text("utf-8") for each in {page, "commands.md"})
    options = [param for param in command(name).params if isinstance(param, click.Option)]
    flags = [flag for option in options for flag in option.opts]
    assert [flag for flag in flags if not re.search(rf"{flag}\b", manual)] == []
