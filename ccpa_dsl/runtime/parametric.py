"""New values for a model's params, with no new compilation.

The model is lowered once with those params open, and what is computed from them alone is held.
New values then only fill arrays. Groups, presolve and bounds depend on the values, so they are
found again from the model with its numbers, but only if something asks for them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.errors import ModelError, Source
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.frontend.obj.lowering.opening import Limit, Opening
from ccpa_dsl.frontend.obj.lowering.overrides import check_overrides
from ccpa_dsl.frontend.obj.lowering.recipe import Loaded, Recipe
from ccpa_dsl.frontend.obj.lowering.statements import lower_again
from ccpa_dsl.frontend.obj.syntax import nodes, parse
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain, whole_bounds
from ccpa_dsl.ir.formulation import Formulation
from ccpa_dsl.ir.held import GIVEN, Held, formula_of
from ccpa_dsl.ir.model import Model
from ccpa_dsl.ir.nodes import Input, digest
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.held_form import BoundForm, OpenForm
from ccpa_dsl.runtime.slicing import sliced
from ccpa_dsl.tables.data import Data, element_place
from ccpa_dsl.transforms.holding import hold
from ccpa_dsl.transforms.pipeline import formulate

_MOST_KEPT = 16
"""Open models. A sweep over sizes would otherwise keep one for each."""


class OpenModel:
    """A model with some params left open. Raises `ModelError` if their numbers are needed."""

    def __init__(self, program: nodes.Program, recipe: Recipe, names: tuple[str, ...]) -> None:
        opening = Opening(dict.fromkeys(names, np.zeros(0, np.intp)))
        given = formulate(lower_again(program, recipe, opening))
        positions = np.concatenate(list(opening.positions.values()))
        lets = [graph for _, graph in given.lets.values()]
        limits = [tensor.flat() for _, _, tensor in opening.limits]
        body = [] if given.constraints is None else [given.constraints]
        values = Held(Input(size=len(positions), label=GIVEN).whole)
        found = hold([given.goal, *body, *lets, *limits], positions, values, drop=True)
        graphs = (one.operand for one in found)
        goal, constraints = next(graphs), next(graphs) if body else None
        named = {name: (shape, next(graphs)) for name, (shape, _) in given.lets.items()}
        self.names = names
        self.formulation = replace(given, goal=goal, constraints=constraints, lets=named)
        expressions = Expressions(goal, constraints, len(given.domain.lower))
        self.form = OpenForm(expressions, given.domain[None])
        self._places = [
            (limit, start, np.prod(t.shape, dtype=int)) for limit, start, t in opening.limits
        ]
        formulas = list(map(formula_of, graphs))
        self._limits = (
            compile_program(Program((Builder().join(formulas),), (GIVEN,))) if formulas else None
        )

    def bind(self, given: Floats) -> tuple[BoundForm, Bools]:
        """For the params' values (G, 1, p), and which of them compiling would accept in silence."""
        base, count = self.formulation, len(given)
        domain, limits = self.form.domain, (base.lower[None], base.upper[None])
        if count > 1:
            domain = domain[np.zeros(count, np.intp)]
        faulty: Bools | bool = False
        if self._limits is not None:
            domain, limits, faulty = self._limited(domain, self._limits(given)[:, 0])
        form = BoundForm(self.form, given, domain, limits)
        return form, form.is_finite() > faulty

    def _limited(self, domain: Domain, flat: Floats) -> tuple[Domain, tuple[Floats, Floats], Bools]:
        base, at = self.formulation, 0
        arrays: dict[Limit, Floats] = {
            "lower": domain.lower.copy(),
            "upper": domain.upper.copy(),
            "start": domain.start.copy(),
            "constraint lower": base.lower[None].repeat(len(flat), 0),
            "constraint upper": base.upper[None].repeat(len(flat), 0),
        }
        for limit, first, size in self._places:
            arrays[limit][:, first : first + size] = flat[:, at : at + size]
            at += size
        lower, upper, start, low, high = arrays.values()
        if (integer := domain.integer).any():
            whole = whole_bounds(np.maximum(lower, domain.lower), np.minimum(upper, domain.upper))
            lower, upper = np.where(integer, whole, (lower, upper))
            start = np.where(integer, start.round(), start)
        faults = (lower > upper) | (start < lower) | (start > upper), low > high, ~np.isfinite(flat)
        faulty = np.asarray(np.hstack(faults).any(axis=1))
        return Domain(lower, upper, integer, start), (low, high), faulty


class Rebound(NamedTuple):
    """A model with new params: an open one with their values, or else one that is lowered anew."""

    params: Params
    bound: tuple[Formulation, BoundForm] | None
    model: Model | None


class _Shared:
    """What the problems that come from one compilation have in common."""

    def __init__(self, recipe: Recipe) -> None:
        self._source = recipe.source
        self.structural: set[str] = set()
        """The params whose numbers the front end needs."""
        self.models: dict[Hashable, OpenModel | None] = {}

    @lazy
    def program(self) -> nodes.Program:
        return parse(self._source)


class Params:
    """The values of a model's params, and the means to change them."""

    def __init__(
        self, recipe: Recipe, changed: frozenset[str] = frozenset(), shared: _Shared | None = None
    ) -> None:
        self.recipe, self._changed, self._shared = recipe, changed, shared or _Shared(recipe)

    def __reduce__(self) -> tuple[Any, ...]:
        return Params, (self.recipe, self._changed)

    def stored(self) -> dict[str, Any]:
        """As texts and arrays. Folders belong to this machine, and all that was loaded is here."""
        recipe = self.recipe
        return {
            "name": Path(recipe.source.name).name,
            "text": recipe.source.text,
            "overrides": {name: (data.values, data.key) for name, data in recipe.overrides.items()},
            "tables": {
                call: (Path(path).name, data.values, data.key)
                for call, (path, data) in recipe.tables.items()
            },
        }

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> Params:
        def data(owner: str, values: Floats, key: tuple[str, ...]) -> Data:
            return Data(values, partial(element_place, values.shape, owner, None), key)

        overrides = {name: data(f"`{name}`", *rest) for name, rest in stored["overrides"].items()}
        tables = {call: Loaded(rest[0], data(*rest)) for call, rest in stored["tables"].items()}
        return Params(Recipe(Source(stored["name"], stored["text"]), overrides, (), tables))

    def lower(self) -> Model:
        return lower_again(self._shared.program, self.recipe)

    def keep_open(self, values: Mapping[str, Floats | float]) -> None:
        """Compile now what a change of these params needs. The values are their present ones."""
        opened, _ = self.updated(values).opened()
        if opened is not None:
            _ = opened.form.constants

    @property
    def names(self) -> list[str]:
        return [s.name.name for s in self._shared.program.statements if isinstance(s, nodes.Param)]

    def checked(self, values: Any) -> dict[str, Data]:
        return check_overrides(values, self._shared.program, self.recipe.source)[0]

    def updated(self, values: Any) -> Params:
        return self.with_data(self.checked(values))

    def with_data(self, given: Mapping[str, Data]) -> Params:
        old = self.recipe
        recipe = Recipe(old.source, {**old.overrides, **given}, old.folders, old.tables)
        return Params(recipe, self._changed.union(given), self._shared)

    def for_value(self, name: str, values: Any) -> Params:
        """Those of the model that is left if only this `let` is wanted, with new values.

        A label keeps the number that it has now.
        """
        given = {own: self._renumbered(own, data) for own, data in self.checked(values).items()}
        shared = _Shared(self.recipe)
        vars(shared)["program"] = sliced(self._shared.program, name)
        return Params(self.recipe, shared=shared).with_data(given)

    @lazy
    def label_keys(self) -> dict[str, tuple[str, ...]]:
        """The texts that 1, 2, ... stand for, for each param that is a column of labels."""
        keys = {}
        for statement in self._shared.program.statements:
            if isinstance(statement, nodes.Param) and isinstance(statement.value, nodes.Call):
                call = statement.value
                texts = [one.value for one in call.arguments if isinstance(one, nodes.Text)]
                written = repr((call.function.name, *[*texts, None, None][:3]))
                if loaded := self.recipe.tables.get(written):
                    keys[statement.name.name] = loaded.data.key
        keys |= {name: data.key for name, data in self.recipe.overrides.items()}
        return {name: key for name, key in keys.items() if key}

    def _renumbered(self, name: str, data: Data) -> Data:
        if not data.key or name not in self.label_keys:
            return data
        key = self.label_keys[name]
        numbers = {text: float(number) for number, text in enumerate(key, 1)}
        if unknown := [text for text in data.key if text not in numbers]:
            cure = f"its labels are {', '.join(key[:20])}"
            raise ModelError(f"`{name}` had no label `{unknown[0][:40]}` in the fit", help=cure)
        table = np.array([np.nan, *map(numbers.get, data.key)])
        return data._replace(values=table[np.nan_to_num(data.values).astype(np.intp)], key=key)

    def given(self, names: tuple[str, ...], cases: Mapping[str, Floats], count: int) -> Floats:
        """(count, 1, p): the values of the open params, which `cases` has for each case or not."""
        own = self.recipe.overrides
        parts = [
            cases[name].reshape(count, 1, -1)
            if name in cases
            else own[name].values.reshape(1, 1, -1).repeat(count, 0)
            for name in names
        ]
        return np.concatenate(parts, axis=2)

    def rebound(self) -> Rebound:
        opened, model = self.opened()
        if opened is not None:
            form, usable = opened.bind(self.given(opened.names, {}, 1))
            if usable[0]:
                return Rebound(self, (opened.formulation, form), model)
        return Rebound(self, None, model or self.lower())

    def opened(self) -> tuple[OpenModel | None, Model | None]:
        """The model with the changed params open and, if it had to be made, that with numbers."""
        models = self._shared.models
        if (key := self._key()) in models:
            return models[key], None
        model = self.lower()  # A fault in the values is reported as compiling reports it.
        if (opened := self._open(self._names())) is None:
            self._shared.structural.update(n for n in self._names() if not self._open((n,)))
            opened = self._open(self._names())
        if len(models) >= _MOST_KEPT:
            models.pop(next(iter(models)))
        models[self._key()] = opened
        return opened, model

    def _names(self) -> tuple[str, ...]:
        return tuple(sorted(self._changed - self._shared.structural))

    def _key(self) -> Hashable:
        given, structural = self.recipe.overrides, self._shared.structural
        return frozenset(
            (
                name,
                given[name].values.dtype,
                given[name].key if name in structural else (),
                digest(given[name].values) if name in structural else given[name].values.shape,
            )
            for name in self._changed
        )

    def _open(self, names: tuple[str, ...]) -> OpenModel | None:
        if not names or not all(self.recipe.overrides[name].values.size for name in names):
            return None
        try:
            return OpenModel(self._shared.program, self.recipe, names)
        except ModelError:
            return None
