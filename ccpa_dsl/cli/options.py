"""Options that several commands share. Each is a decorator."""

import math
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TypeVar

import click

from ccpa_dsl.base.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)
"""Any path. Whoever opens it explains what is wrong with it."""


class Count(click.ParamType):  # type: ignore[type-arg]  # not generic in click 8.2
    """A whole number, which may be written as 3e6 or 3_000_000."""

    name = "N"

    def __init__(self, least: int, most: int = 2**63 - 1) -> None:
        self.least, self.most = least, most

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = Decimal(value)
            if number != number.to_integral_value():
                raise InvalidOperation
        except InvalidOperation:
            self.fail(f"{value!r} is not a whole number such as 4 or 3e6", param, ctx)
        if number < self.least:
            self.fail(f"{value!r} is too small: the least is {self.least}", param, ctx)
        if number > self.most:
            self.fail(f"{value!r} is too large: the most is {self.most:,}", param, ctx)
        return int(number)


class Real(click.ParamType):  # type: ignore[type-arg]
    """A finite number, which may have to be above zero, or not below it."""

    name = "F"

    def __init__(self, *, positive: bool = False, signed: bool = True) -> None:
        self.positive, self.signed = positive, signed

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number such as 2.5 or 1e-8", param, ctx)
        if self.positive and number <= 0:
            self.fail(f"{value!r} is not above zero", param, ctx)
        if number < 0 and not self.signed:
            self.fail(f"{value!r} is below zero", param, ctx)
        return number


def together(*options: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """One decorator for several options, which the help lists in this order."""

    def decorate(function: Function) -> Function:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def file(*flags: str, help: str, metavar: str = "FILE") -> Callable[[Function], Function]:
    """An option whose value is a path."""
    return click.option(*flags, metavar=metavar, type=FILE, help=help)


rules = click.option(
    "--rules",
    type=click.Choice(["paper", "safe"]),
    help="The rules that group the variables.  [default: paper]",
)
definitions = click.option(
    "-D",
    "definitions",
    metavar="NAME=VALUE",
    multiple=True,
    help="Replace the value of a param. May be repeated.",
)
inputs = click.option(
    "--input",
    "inputs",
    metavar="NAME",
    multiple=True,
    help="Keep a param open, so that the module takes -D for it. May be repeated.",
)
fix = click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    help="Hold a variable, or one element, at a value. May be repeated.",
)
profile = click.option(
    "--profile",
    metavar="[NAME]",
    multiple=True,
    is_flag=False,
    flag_value="",
    help="Give a fitted variable its 95% profile interval; with no name, each. May be repeated.",
)
data = click.option(
    "--data",
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    multiple=True,
    help="Another folder in which load() looks. May be repeated.",
)
explain = click.option(
    "--explain", metavar="A B", nargs=2, help="Show the chain of terms that links two variables."
)
graph = file("--graph", help="Write the interaction graph as .graphml, .dot, .svg or .png.")
compile_options = together(rules, definitions, data, explain, graph)

method = click.option(
    "--method",
    type=click.Choice(["auto", "ccpa"]),
    default="auto",
    show_default=True,
    help="auto picks each group's solver from the formula; ccpa is the published algorithm.",
)
seed = click.option("--seed", type=Count(0), help="Fix the random choices, to repeat a run.")
max_evals = click.option(
    "--max-evals", type=Count(1), help="Spend at most N evaluations; 3e6 is accepted."
)
time_limit = click.option(
    "--time-limit", metavar="SECONDS", type=Real(positive=True), help="Stop after this long."
)
target = click.option("--target", type=Real(), help="Stop once the objective is this good.")
workers = click.option(
    "--workers", type=Count(1, 4096), default=1, show_default=True, help="Use N local processes."
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Use the Dask cluster at tcp://HOST:PORT."
)
gap = click.option(
    "--gap", type=Real(signed=False), help="Go on until the answer is proved to this relative gap."
)
feasibility_tol = click.option(
    "--feasibility-tol",
    type=Real(signed=False),
    help="The largest violation of a constraint that is feasible.  [default: 1e-6]",
)
errors = click.option(
    "--errors",
    type=click.Choice(["squares", "chi2", "likelihood", "none"]),
    help="How standard errors are taken.  [default: squares, for a fit]",
)
backend = click.option(
    "--backend",
    type=click.Choice(["auto", "numpy", "native"]),
    default="auto",
    show_default=True,
    help="auto moves from NumPy to native code once compiling will pay.",
)
search = click.option(
    "--search",
    type=click.Choice(["global", "local"]),
    default="global",
    show_default=True,
    help="local descends from the start to the nearest optimum, and proves nothing.",
)
run_options = together(
    *(method, search, seed, max_evals, time_limit, target, gap, feasibility_tol),
    *(errors, backend, workers, scheduler),
)

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a summary.")
version = click.version_option(__version__, message="ccpa-dsl %(version)s")
