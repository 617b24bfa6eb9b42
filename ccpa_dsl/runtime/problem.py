"""The compiled problem."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.base.arrays import Floats, Ints, distinct, excess
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source, Span
from ccpa_dsl.codegen.program import Backend, Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.variables import Family, Variable, lay_out, name_at, position_of
from ccpa_dsl.runtime.kernel import Context, Kernel
from ccpa_dsl.runtime.module import Module
from ccpa_dsl.runtime.tables import TableReader, column_kernel

if TYPE_CHECKING:
    import networkx as nx

    from ccpa_dsl.ir.nodes import Operand


@dataclass(frozen=True)
class Link:
    """One term on the way from a variable to another."""

    first: str
    second: str
    rule: str
    reason: str
    line: int
    excerpt: str


class Explainer(Protocol):
    """The compiler's record of the linking terms. A saved module does not keep it."""

    def chain(self, a: int, b: int) -> list[tuple[int, int, str, str, Span]]: ...

    def interactions(self, size: int) -> Any: ...


class Problem:
    """A compiled model: its variables, its groups and the functions that evaluate it."""

    def __init__(
        self,
        module: Module,
        source: Source,
        loaded: tuple[str, ...] = (),
        warnings: tuple[ModelWarning, ...] = (),
        explainer: Explainer | None = None,
    ) -> None:
        self.module, self.source, self.loaded, self.warnings = module, source, loaded, warnings
        self._explainer = explainer
        self._globals = module.execute()
        self._facts = self._globals["MODEL"]
        self.size: int = self._globals["SIZE"]
        self.lower: Floats = self._globals["lower"]
        self.upper: Floats = self._globals["upper"]
        self.labels: Ints = self._globals["_labels"]
        plain = Domain.box(self.lower, self.upper)
        integer, start = (self._globals.get(k, getattr(plain, k)) for k in ("integer", "start"))
        self.domain = Domain(self.lower, self.upper, integer, start)
        self.constraint_lower: Floats = self._globals.get("constraint_lower", np.zeros(0))
        self.constraint_upper: Floats = self._globals.get("constraint_upper", np.zeros(0))
        limits = *vars(self.domain).values(), self.constraint_lower, self.constraint_upper
        for array in (*limits, self.labels):
            array.flags.writeable = False  # The groups were proved for this box.
        self.variables = lay_out(self._globals["_declared"])
        self.group_count = int(self.labels.max()) + 1
        self.other_group_count: int = self._facts["other_group_count"]
        self.rules: str = self._facts["rules"]
        self.fingerprint: str = self._facts["fingerprint"]
        self.inputs: str = self._facts["inputs"]
        self.sign = -1.0 if self._facts["maximize"] else 1.0
        self.edges: Ints = self._facts["edges"][:, :2]
        self.families = tuple(Family(*family) for family in _tupled(self._facts, "families"))
        self.value_shapes: dict[str, tuple[int, ...]] = dict(_tupled(self._facts, "values"))
        self.label_keys: dict[str, tuple[str, ...]] = dict(_tupled(self._facts, "label_keys"))
        self.additive: bool = self._facts.get("additive", False)
        """The objective to minimise is `offset` plus those of the independent blocks."""
        self.offset: float = self._facts.get("offset", 0.0)
        self.infeasible: bool = self._facts.get("infeasible", False)
        """Presolve has proved that no point meets the constraints within `presolve_margin`."""
        self.presolve_margin: float = self._facts.get("presolve_margin", np.inf)
        self._backend: Backend | None = None
        self._reference: Problem | None = None
        self._objective: Callable[[Floats], Any] = self._globals["objective"]

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.module, self.source, self.loaded, self.warnings)

    def __copy__(self) -> Problem:
        twin = object.__new__(Problem)
        vars(twin).update(vars(self))
        return twin

    def __repr__(self) -> str:
        return f"<Problem {self.source.name}: {self.size} variables in {self.group_count} groups>"

    @cached_property
    def names(self) -> list[str]:
        return self._globals["__getattr__"]("names")

    @cached_property
    def groups(self) -> list[Ints]:
        """The flat positions of each group, sorted by first variable."""
        return self._globals["__getattr__"]("groups")

    @cached_property
    def coupled(self) -> list[list[int]]:
        """The sets of groups that the safe rules cannot prove independent of each other."""
        sets = self._facts["coupled"]
        sizes = np.bincount(sets)
        members = np.flatnonzero(sizes[sets] > 1)
        members = members[np.argsort(sets[members], kind="stable")].tolist()
        ends = sizes[sizes > 1].cumsum().tolist()
        return [members[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def objective(self, x: ArrayLike) -> Any:
        """The objective as written: a float for shape (D,), a vector for shape (m, D)."""
        return self._objective(_points(x, "x", self.size, (1, 2)))

    def gradient(self, x: ArrayLike) -> Floats:
        """The exact gradient of the objective as written, in the shape of `x`."""
        return self._globals["gradient"](_points(x, "x", self.size, (1, 2)))

    def constraint_values(self, x: ArrayLike) -> Floats:
        """Each constraint's left side minus its right side: (M,) for a point, (m, M) for m."""
        points = _points(x, "x", self.size, (1, 2))
        if not len(self.constraint_lower):
            return np.zeros((*points.shape[:-1], 0))
        return self._globals["constraints"](points)

    def violation(self, x: Floats) -> float:
        """The most by which `x` violates a constraint as written; infinite if one is NaN."""
        if not len(self.constraint_lower):
            return 0.0
        values = self.constraint_values(x)
        return float(excess(values, self.constraint_lower, self.constraint_upper).max())

    def complete(self, x: Floats) -> Floats:
        """`x` in its domain, with the values of the variables that presolve substituted out."""
        x = np.clip(x, self.lower, self.upper)
        if self._integers.size:
            x[self._integers] = np.rint(x[self._integers]) + 0.0
        if "_substituted" in self._globals:
            at = self._facts["substituted"]
            values = self._globals["_substituted"](x[None])[0]
            values = np.where(np.isfinite(values), values, x[at])
            x[at] = np.clip(values, self.lower[at], self.upper[at])
        return x

    @property
    def value_names(self) -> list[str]:
        return list(self.value_shapes)

    def value(self, name: str, x: Floats) -> Any:
        """A `let` at the point `x`: a float, or an array in its shape."""
        stored, shape = self.module.graphs, self.value_shapes[name]
        assert stored is not None and self.whole is not None
        routine = self.whole.derive(("let", name), lambda _: Program((stored.graphs.values[name],)))
        values = np.asarray(routine(x[None, None]), float).reshape(shape)
        return values if shape else float(values)

    @property
    def data(self) -> Mapping[str, Floats]:
        """The model's constant vectors by name."""
        return self.module.graphs.graphs.data if self.module.graphs else {}

    @property
    def shifted(self) -> Operand | None:
        """Where it is not `additive`: how the objective depends on those of the blocks."""
        return self.module.graphs.graphs.shifted if self.module.graphs else None

    def group_evaluator(self, k: int, context: ArrayLike) -> Callable[[ArrayLike], Floats]:
        """Evaluates rows of values for `groups[k]`, with the other variables as in `context`.

        Each value is the objective, less a constant that does not depend on the candidates.
        """
        if not isinstance(k, int | np.integer) or not -self.group_count <= k < self.group_count:
            raise ModelError(f"there is no group {k!r}: they run from 0 to {self.group_count - 1}")
        point = _points(context, "the context", self.size, (1,)).copy()
        number, row = self._places[k]
        kernel = self.group_kernels[number].take(slice(row, row + 1))
        if kernel.binder:
            kernel = kernel.at(self.context(point))
        columns = kernel.variables[0].argsort().argsort()

        def evaluate(candidates: ArrayLike) -> Floats:
            points = _points(candidates, "the candidates", len(columns), (2,))
            return self.sign * kernel.objective(points.take(columns, 1)[None])[0]

        return evaluate

    @cached_property
    def graph(self) -> nx.Graph[str]:
        """The interaction graph. Its components are the groups; lone variables are left out."""
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        names, rules = self.names, self._facts["edge_rules"]
        linked = distinct(self.edges).tolist()
        graph.add_nodes_from((names[i], {"group": int(self.labels[i])}) for i in linked)
        graph.add_edges_from(
            (names[a], names[b], {"rule": rules[rule], "line": line})
            for a, b, rule, line in self._facts["edges"].tolist()
        )
        return graph

    def explain(self, a: str, b: str) -> list[Link] | None:
        """The shortest chain of terms that links two variables, or None if none does."""
        first, second = self.position(a), self.position(b)
        if self.labels[first] != self.labels[second]:
            return None
        if first == second:
            return []
        if self._explainer is None:
            raise ModelError("a compiled module does not keep its terms", help="use the .obj file")
        return [
            Link(
                self.name(i),
                self.name(j),
                rule,
                reason,
                self.source.place(span)[0],
                self.source.excerpt(span),
            )
            for i, j, rule, reason, span in self._explainer.chain(first, second)
        ]

    def interactions(self) -> Any:
        """A sparse mask of the pairs that meet in a term; None if too large or not kept."""
        return self._explainer.interactions(self.size) if self._explainer else None

    def name(self, position: int) -> str:
        return name_at(self.variables, position)

    def position(self, name: str) -> int:
        return position_of(self._by_name, name)

    def unpack(self, x: Floats) -> dict[str, Any]:
        """A flat point by variable name: floats, and arrays in their declared shapes."""
        return {
            v.name: x[v.start : v.start + v.size].reshape(v.shape) if v.shape else float(x[v.start])
            for v in self.variables
        }

    @cached_property
    def independent_blocks(self) -> tuple[Kernel, ...]:
        """The independent groups of the safe rules, with gradients and proved structure."""
        lower = self._facts.get("tightened_lower", self.lower)
        upper = self._facts.get("tightened_upper", self.upper)
        domain = Domain(lower, upper, self.domain.integer, self.domain.start)
        return self._read(self._globals["UNITS"], domain)

    @cached_property
    def whole(self) -> Kernel | None:
        """The model as written, as one group to be minimised. None in a module of format 1."""
        from ccpa_dsl.runtime.build import kernel_of

        if self.module.graphs is None:
            return None
        graphs, bounds = self.module.graphs.graphs, (self.constraint_lower, self.constraint_upper)
        return kernel_of(graphs.objective, graphs.constraints, self.domain[None], *bounds)

    @property
    def reference(self) -> Problem:
        """The same problem on NumPy."""
        return self._reference or self

    def on(self, backend: Backend) -> Problem:
        """The same problem, whose kernels run on another back end."""
        twin = copy.copy(self)
        twin._backend, twin._reference = backend, self
        for name in ("independent_blocks", "group_kernels"):
            vars(twin).pop(name, None)
        if self.module.graphs and "_recurrence" in self._globals:
            # Elsewhere the whole objective is too small a part of a run to be worth a build.
            program = Program((self.module.graphs.graphs.objective,), scalar=True)
            minimised = Routine(lambda x: self.sign * self._globals["_objective"](x))
            routine, apply = backend.routine(program, minimised), self._globals["_in_blocks"]
            twin._objective = lambda x: self.sign * apply(routine, x)
        return twin

    @cached_property
    def group_kernels(self) -> tuple[Kernel, ...]:
        """The kernels of `groups`."""
        variables = self._facts["entangled"]
        variables = variables[np.argsort(self.labels[variables], kind="stable")]
        sizes = np.bincount(self.labels)[self.labels[variables]]
        whole = [self.column_kernel(variables[sizes == k].reshape(-1, k)) for k in distinct(sizes)]
        return (*self._read(self._globals["KERNELS"], self.domain), *whole)

    # The names that the first release gave to the last two.
    units = property(lambda self: self.independent_blocks)
    kernels = property(lambda self: self.group_kernels)

    def context(self, x: Floats) -> Context:
        """What `Kernel.at` needs to hold the other groups at the point `x`."""
        function = self._globals.get("_context")
        return Context(x, function(x[None])[0] if function else np.zeros(0))

    def column_kernel(self, variables: Ints) -> Kernel:
        """A kernel for any sets of variables (G, k). It costs a whole evaluation a candidate."""
        objective = self._globals["objective"]
        return column_kernel(lambda x: self.sign * objective(x), variables, self.lower, self.upper)

    def _read(self, table: list[dict[str, Any]], domain: Domain) -> tuple[Kernel, ...]:
        reader = TableReader(self.module.graphs, self._backend)
        return tuple(reader.kernel(entry, domain[None]) for entry in table)

    @cached_property
    def _integers(self) -> Ints:
        return np.flatnonzero(self.domain.integer)

    @cached_property
    def _by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}

    @cached_property
    def _places(self) -> Ints:
        """For each group, its kernel and its row there."""
        places = np.empty((self.group_count, 2), np.intp)
        for number, kernel in enumerate(self.group_kernels):
            groups = self.labels[kernel.variables[:, 0]]
            places[groups, 0], places[groups, 1] = number, np.arange(kernel.count)
        return places


def _tupled(facts: Mapping[str, Any], key: str) -> list[Any]:
    """The rows of a table of the module, whose second items are shapes or lists of texts."""
    return [(name, tuple(items), *rest) for name, items, *rest in facts.get(key, ())]


def _points(values: ArrayLike, what: str, width: int, ranks: tuple[int, ...]) -> Floats:
    try:
        points = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be an array of numbers: {error}") from None
    if points.ndim not in ranks or points.shape[-1] != width:
        shapes = " or ".join(f"({width},)" if rank == 1 else f"(m, {width})" for rank in ranks)
        raise ModelError(f"{what} must have the shape {shapes}, not {points.shape}")
    return points
