"""Lower a whole program, statement by statement."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, Source, Span
from ccpa_dsl.base.memory import paused_collector
from ccpa_dsl.frontend.obj.lowering.arithmetic import as_number
from ccpa_dsl.frontend.obj.lowering.complex_marking import mark_complex
from ccpa_dsl.frontend.obj.lowering.complex_values import Complex, named_parts
from ccpa_dsl.frontend.obj.lowering.constraints import Families
from ccpa_dsl.frontend.obj.lowering.expressions import lower_expression, run
from ccpa_dsl.frontend.obj.lowering.finite import check_finite
from ccpa_dsl.frontend.obj.lowering.forecast import Forecast
from ccpa_dsl.frontend.obj.lowering.labelling import Labeller
from ccpa_dsl.frontend.obj.lowering.labels import labelled
from ccpa_dsl.frontend.obj.lowering.loading import Loader
from ccpa_dsl.frontend.obj.lowering.loops import lower_comprehension
from ccpa_dsl.frontend.obj.lowering.names import Names
from ccpa_dsl.frontend.obj.lowering.opening import Opening
from ccpa_dsl.frontend.obj.lowering.overrides import check_overrides
from ccpa_dsl.frontend.obj.lowering.recipe import Recipe
from ccpa_dsl.frontend.obj.lowering.recurrences import lower_recurrence
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Workspace
from ccpa_dsl.frontend.obj.lowering.sparse import Sparse
from ccpa_dsl.frontend.obj.lowering.values import Value, describe
from ccpa_dsl.frontend.obj.lowering.variables import Variables
from ccpa_dsl.frontend.obj.syntax import nodes, parse
from ccpa_dsl.ir.model import Constraints, Model
from ccpa_dsl.ir.nodes import as_ref
from ccpa_dsl.ir.tensor import Tensor, constant
from ccpa_dsl.tables.data import Data

_LARGE_TABLE = 10_000
"""Once so many more numbers are loaded, their shapes are worth a new forecast."""
_SMALLEST_MODEL = "a model reads like `var x, y in [-5, 5]  minimize (x - 1)^2 + y^2`"


def lower(program: nodes.Program, source: Source, params: Any, folders: Sequence[Path]) -> Model:
    """The model that `program` describes, with `params` for its own values."""
    return lower_recipe(program, source, params, folders)[0]


def lower_recipe(
    program: nodes.Program, source: Source, params: Any, folders: Sequence[Path]
) -> tuple[Model, Recipe]:
    """The model, and what it takes to lower it again with other params."""
    names = _checked_names(program, source)
    overrides, doubts = check_overrides(params, program, source)
    recipe = Recipe(source, overrides, tuple(map(str, folders)), {})
    model = _lower(program, names, recipe, None)
    return replace(model, warnings=(*doubts, *model.warnings)), recipe


def lower_again(program: nodes.Program, recipe: Recipe, opening: Opening | None = None) -> Model:
    return _lower(program, _checked_names(program, recipe.source), recipe, opening)


@paused_collector()
def _checked_names(program: nodes.Program, source: Source) -> Names:
    names = Names(program, source)
    names.check()
    _only_objective(program, source)
    return names


@paused_collector()
def _lower(program: nodes.Program, names: Names, recipe: Recipe, opening: Opening | None) -> Model:
    source, overrides = recipe.source, recipe.overrides
    program = _marked(program, names, source, overrides)
    real_parts = {name: data._replace(values=data.values.real) for name, data in overrides.items()}
    goal = _only_objective(program, source)
    loader = Loader(source, list(map(Path, recipe.folders)), recipe.tables)
    scope = Scope(Workspace(source, loader, opening))
    labeller = Labeller(scope, program, recipe)
    variables, families = Variables(scope, labeller), Families(scope, labeller)
    objective = constant(0)
    foreseen = None
    for position, statement in enumerate(program.statements):
        if foreseen is None or scope.work.loader.size > 2 * foreseen + _LARGE_TABLE:
            foreseen = scope.work.loader.size
            Forecast(scope, real_parts).check(program.statements[position:])
        try:
            match statement:
                case nodes.Var():
                    variables.declare(statement)
                case nodes.Def(name):
                    scope.work.functions[name.name] = statement
                case nodes.Objective():
                    objective = _objective(statement, scope)
                case nodes.Constraint():
                    families.add(statement)
                case _:
                    _assign(statement, scope, overrides, statement in names.recurrences)
        except MemoryError:
            message = "there is not enough memory for the arrays of this statement"
            raise scope.error(message, statement.span, "make the model smaller") from None
    if not variables.declared:
        span = (goal or program.statements[-1]).span
        raise ModelError("the model has no variable", source, span, help=_SMALLEST_MODEL)
    constraints = families.constraints()
    check_finite(constraints.body, scope, "the constraint", partial(_place_of_row, constraints))
    maximize = bool(goal and goal.maximize)
    return Model(
        source,
        tuple(variables.declared),
        variables.domain(),
        objective,
        maximize=maximize,
        inputs=_hash_inputs(source.text, overrides, loader.tables),
        constraints=constraints,
        values=_lets(program, scope),
        data=_vectors(scope),
        params={} if opening else _params(program, scope),
        labels=loader.labels | {name: data.key for name, data in overrides.items() if data.key},
        loaded=loader.loaded,
        warnings=(*loader.warnings.values(), *scope.work.warnings.values()),
        constant_squares=scope.work.tensors.constant_squares(objective, -1.0 if maximize else 1.0),
    )


def _marked(
    program: nodes.Program, names: Names, source: Source, overrides: Mapping[str, Data]
) -> nodes.Program:
    given = {name for name, data in overrides.items() if np.iscomplexobj(data.values)}
    if not (names.calls_complex or given):
        return program
    return mark_complex(program, source, given, names.recurrences)


def _place_of_row(constraints: Constraints, row: int) -> Span | None:
    return [family.span for family in constraints.families if family.start <= row][-1]


def _lets(program: nodes.Program, scope: Scope) -> dict[str, Tensor]:
    return {
        name: as_number(scope, part, let.span).tensor
        for let in program.statements
        if isinstance(let, nodes.Let)
        for name, part in named_parts(let.name.name, scope.work.values[let.name.name][1])
        if not isinstance(part, Sparse)
    }


def _params(program: nodes.Program, scope: Scope) -> dict[str, Floats]:
    names = (one.name.name for one in program.statements if isinstance(one, nodes.Param))
    values = {name: scope.work.values[name][1] for name in names}
    return {name: _numbers(one) for name, one in values.items() if not isinstance(one, Sparse)}


def _numbers(value: Value) -> Floats:
    if not isinstance(value, Complex):
        return value.tensor.values
    numbers = np.empty(value.shape, complex)
    numbers.real, numbers.imag = value.tensor.values, value.imag.tensor.values
    return cast(Floats, numbers)


def _vectors(scope: Scope) -> dict[str, Floats]:
    return {
        name: value.tensor.values
        for declared, (_, whole) in scope.work.values.items()
        for name, value in named_parts(declared, whole)
        if value.is_constant and len(value.shape) == 1
    }


def _hash_inputs(text: str, overrides: Mapping[str, Data], tables: list[Floats]) -> str:
    names = sorted(overrides)
    arrays = [*(overrides[name].values for name in names), *tables]
    digest = hashlib.sha256(json.dumps([text, names, [array.shape for array in arrays]]).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array, "<c16" if np.iscomplexobj(array) else "<f8").data)
    return digest.hexdigest()[:32]


def parse_definition(text: str) -> tuple[str, Floats]:
    """The name and value of `-D NAME=VALUE`, where the value is any constant expression."""
    name, equals, value = (part.strip() for part in text.partition("="))
    cure = "write -D NAME=VALUE, as in -D n=200 or -D 'w=[1, 2, 3]'"
    if not (name and equals and value):
        raise ModelError(f"-D {text[:40]} needs a name and a value", help=cure)
    source = Source("-D", f"param {name} = {value}")
    try:
        program = parse(source)
        statement = program.statements[0]
        if len(program.statements) > 1 or not isinstance(statement, nodes.Param):
            raise ModelError("it is more than one value")
        names = Names(program, source)
        names.check()
        scope = Scope(Workspace(source, Loader(source, [Path()], {})))
        statement = cast(nodes.Param, _marked(program, names, source, {}).statements[0])
        _assign(statement, scope, {}, bool(names.recurrences))
        return statement.name.name, _numbers(scope.work.values[statement.name.name][1])
    except ModelError as error:
        if error.file not in (source.name, None):
            raise
        raise ModelError(f"-D {text[:60]}: {error.message}", help=cure) from None


def _only_objective(program: nodes.Program, source: Source) -> nodes.Objective | None:
    goals = [s for s in program.statements if isinstance(s, nodes.Objective)]
    if not goals and not any(isinstance(s, nodes.Constraint) for s in program.statements):
        message = "the model has no `minimize` or `maximize`"
        span = program.statements[-1].span if program.statements else None
        raise ModelError(message, source, span, help=_SMALLEST_MODEL)
    if len(goals) > 1:
        message = f"the model has an objective already, on line {source.place(goals[0].span)[0]}"
        cure = "keep one, or add them with weights: `minimize f + 0.1*g`"
        raise ModelError(message, source, goals[1].span, help=cure)
    return goals[0] if goals else None


def _assign(
    statement: nodes.Param | nodes.Let, scope: Scope, given: Mapping[str, Data], recurs: bool
) -> None:
    name, opening = statement.name.name, scope.work.opening
    if name in given and np.iscomplexobj(numbers := given[name].values):
        if opening and name in opening.positions:
            cure = "give its two parts as real params"
            raise scope.error("a complex param cannot be left open", statement.name.span, cure)
        parts = (given[name]._replace(values=part.copy()) for part in (numbers.real, numbers.imag))
        value: Value = Complex.of(*(Value(constant(scope.gaps.register(part))) for part in parts))
    elif opening and name in opening.positions:
        value = Value(scope.work.tensors.variables(given[name].values.shape))
        opening.positions[name] = as_ref(value.tensor.operand()).index
    elif name in given and given[name].sparse:
        value = Sparse.of(given[name].values, scope, statement.name.span)
    elif name in given:
        value = labelled(scope, scope.gaps.register(given[name]), f"`{name}`", given[name].key)
    elif recurs:
        value = lower_recurrence(statement, scope)
    elif isinstance(statement, nodes.Param) and isinstance(statement.value, nodes.Comprehension):
        value = run(lower_comprehension(statement.value, scope, is_param=True))
    else:
        value = lower_expression(statement.value, scope)
    if isinstance(statement, nodes.Param) and not opening and not isinstance(value, Sparse):
        for _, part in named_parts(name, value):
            scope.numbers(part, "a param", statement.value.span)
        is_meant = (
            isinstance(statement.value, nodes.Call) and statement.value.function.name == "transpose"
        )
        if value.shape[1:] == (1,) and value.shape[0] > 1 and (name in given or not is_meant):
            scope.work.columns.setdefault(value.shape[0], name)
    scope.work.values[name] = statement.span.end, value.named(name)


def _objective(statement: nodes.Objective, scope: Scope) -> Tensor:
    value, span = lower_expression(statement.value, scope), statement.value.span
    if value.condition:
        cure = "a constraint is a statement of its own, as in `subject to x + y <= 1`"
        raise scope.error("the objective is a condition, not a number", span, cure)
    if value.shape:
        message = f"the objective must be a scalar, but it is {describe(value.shape)}"
        raise scope.error(message, span, "add up its elements with `sum(...)`")
    scope.gaps.refuse(value.tensor, "the objective", scope.work.source, span)
    check_finite(value.tensor, scope, "the objective", lambda _: span)
    return value.tensor
