"""ccpa-compile."""

from pathlib import Path

import click

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.cli import options
from ccpa_dsl.cli.failures import Command, say
from ccpa_dsl.cli.models import is_module, open_problem, say_written
from ccpa_dsl.output.paths import check_suffix
from ccpa_dsl.output.report.graphs import write_graph


@click.command("ccpa-compile", cls=Command)
@click.argument("model", metavar="MODEL.obj|MODEL.nl", type=options.FILE)
@options.file("-o", "--output", metavar="OUT.py", help="The module.  [default: MODEL_compiled.py]")
@options.compile_options
@options.inputs
@options.as_json
@options.version
def main(
    model: Path,
    output: Path | None,
    rules: str | None,
    definitions: tuple[str, ...],
    data: tuple[Path, ...],
    explain: tuple[str, str] | None,
    graph: Path | None,
    inputs: tuple[str, ...],
    as_json: bool,
) -> None:
    """Group the variables of a model, and write it as a Python module that needs only NumPy."""
    if is_module(model):
        message = "this is a Python file, and ccpa-compile takes an .obj or .nl model"
        raise ModelError(message, file=str(model), help="ccpa-run runs a compiled module")
    output = output or model.parent / f"{model.stem}_compiled.py"
    check_suffix("-o", output, [".py"])
    problem = open_problem(
        model, rules, definitions, data, {"-o": output, "--graph": graph}, inputs
    )

    from ccpa_dsl.output.report import groups
    from ccpa_dsl.output.results import to_json
    from ccpa_dsl.runtime.storage import save_module

    explanation = groups.Explanation.of(problem, *explain) if explain else None
    save_module(problem, output)
    if graph:
        write_graph(problem, graph)
    if as_json:
        extra = {"explain": explanation.document()} if explanation else {}
        say(to_json({**groups.document(problem), "module": output, **extra}))
        return
    say(groups.summary(problem))
    say_written(output, graph)
    if explanation:
        say(f"\n{explanation}")
