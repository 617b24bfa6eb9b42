"""The compiled problem."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.program import Backend
from ccpa_dsl.ir.blockwise import has_steps
from ccpa_dsl.runtime.blocks import whole_kernel
from ccpa_dsl.runtime.documents import fingerprint, from_text, to_text
from ccpa_dsl.runtime.groups import Groups
from ccpa_dsl.runtime.kernel import Kernel, kernel_of_form
from ccpa_dsl.transforms.compiled import CompiledModel
from ccpa_dsl.transforms.pipeline import Compilation, compile_fixed, compile_model

if TYPE_CHECKING:
    from ccpa_dsl.grouping.explain import Explainer
    from ccpa_dsl.ir.serial import Arrays
    from ccpa_dsl.runtime.export import Module
    from ccpa_dsl.runtime.parametric import Params, Rebound


class Problem(Groups):
    """A compiled model: its variables, its groups and the functions that evaluate it."""

    _reference: Problem | None
    _rebound: Rebound | None = None
    open_params: tuple[str, ...] = ()
    """The params that a compiled module keeps open."""
    fixed: Ints = np.zeros(0, np.intp)
    """The variables that `with_fixed` holds."""
    _params_before_fixing: Params | None = None

    def __init__(
        self,
        compilation: Compilation,
        rules: str,
        source: Source,
        loaded: tuple[str, ...] = (),
        params: Params | None = None,
        kernel: Kernel | None = None,
    ) -> None:
        """`kernel` is the model as written, if that is compiled already."""
        given = compilation.formulation
        if kernel is None:
            limits, kernel = (given.lower, given.upper), whole_kernel(given)
        else:
            rows = kernel.constraints
            limits = (rows.lower[0], rows.upper[0]) if rows else (given.lower, given.upper)
        super().__init__(given, given.domain, *limits, kernel)
        vars(self)["_compilation"] = compilation
        self.rules, self.source, self.loaded, self.params = rules, source, loaded, params

    @staticmethod
    def of(compiled: CompiledModel, warnings: tuple[ModelWarning, ...], *rest: Any) -> Problem:
        return Problem(Compilation.of(compiled, warnings), compiled.partition.rules, *rest)

    def with_params(self, params: Any) -> Problem:
        """A new problem that means what compiling with these params means.

        The first call for a set of names compiles. Later ones do not, unless a value sets a shape
        or an index, or has a gap.
        """
        return self.rebound(self.changeable_params.updated(params).rebound())

    def for_value(self, name: str, params: Any) -> Problem:
        """As `with_params`, for the part of the model that one `let` reads."""
        from ccpa_dsl.runtime.parametric import Rebound

        own = self._required(self.params or self._params_before_fixing).for_value(name, params)
        return self.rebound(Rebound(own, None, own.lower()))

    @property
    def changeable_params(self) -> Params:
        return self._required(self.params)

    def _required(self, params: Params | None) -> Params:
        if params is None:
            cure = "use the .obj file, or name the param with --input when you compile it"
            raise ModelError("this model has no param to change", file=self.source.name, help=cure)
        return params

    @property
    def labelled_params(self) -> Mapping[str, tuple[str, ...]]:
        """As `label_keys`, by the name of the param, where the model's text is at hand."""
        params = self.params or self._params_before_fixing
        return params.label_keys if params else {}

    def rebound(self, new: Rebound) -> Problem:
        if new.bound is None:
            assert new.model is not None
            compilation = compile_model(new.model, self.rules)
            problem = Problem(compilation, self.rules, self.source, self.loaded, new.params)
        else:
            (formulation, form), problem = new.bound, object.__new__(Problem)
            lower, upper = (end[0] for end in form.limits or ())
            Groups.__init__(
                problem, formulation, form.domain[0], lower, upper, kernel_of_form(form)
            )
            problem.source, problem.loaded, problem.rules = self.source, self.loaded, self.rules
            problem.params, problem._rebound = new.params, new
        problem.open_params = self.open_params
        return problem

    def with_fixed(self, positions: Ints, values: Floats) -> Problem:
        """The problem in which these variables can take no other values, and link no others."""
        if not self.has_graphs:
            message = "a module of format 1 cannot have variables fixed"
            raise ModelError(message, file=self.source.name, help="compile its model again")
        domain = self.domain.with_fixed(positions, values)
        compilation = Compilation(
            replace(self._formulation, domain=domain),
            (),
            lambda: compile_fixed(self.compiled, positions, values, self.source),
        )
        kernel = replace(self.as_written, lower=domain.lower[None], upper=domain.upper[None])
        problem = Problem(compilation, self.rules, self.source, self.loaded, kernel=kernel)
        problem.fixed = positions
        problem._params_before_fixing = self.params or self._params_before_fixing
        return problem

    @lazy
    def _compilation(self) -> Compilation:
        """After `with_params`, all that depends on the values is found when first asked for."""
        assert self._rebound is not None
        return compile_model(self._rebound.model or self._rebound.params.lower(), self.rules)

    @property
    def text(self) -> str:
        return self.source.text

    @property
    def compiled(self) -> CompiledModel:
        return self._compilation.parts[0]

    @property
    def warnings(self) -> tuple[ModelWarning, ...]:
        return self._compilation.warnings

    @property
    def _explainer(self) -> Explainer | None:
        return self._compilation.parts[1]

    @property
    def data(self) -> Mapping[str, Floats]:
        """The model's constant vectors by name."""
        return self.compiled.data.vectors

    @property
    def label_keys(self) -> Mapping[str, tuple[str, ...]]:
        return self.compiled.data.labels

    @property
    def inputs(self) -> str:
        """A hash of the model's text and of the numbers given to it."""
        return self.compiled.data.digest

    @lazy
    def fingerprint(self) -> str:
        """A hash of what was compiled, which comments and layout do not change."""
        return fingerprint(self.compiled)

    @lazy
    def module(self) -> Module:
        """The model as Python that needs NumPy alone."""
        from ccpa_dsl.runtime.export import export

        return export(self.compiled, self.fingerprint, self.block_rows)

    @property
    def reference(self) -> Problem:
        """The same problem on NumPy."""
        return self._reference or self

    def on(self, backend: Backend) -> Problem:
        """The same problem, whose kernels run on another back end."""
        twin = copy.copy(self)
        twin._backend, twin._reference = backend, self
        for name in ("group_kernels", "independent_blocks", "descent_kernels"):
            vars(twin).pop(name, None)
        whole = self.whole
        assert whole is not None and whole.form is not None
        # Without a body to loop over, the whole objective is too small a part of a run to build.
        if has_steps([whole.form.expressions.objective]):
            twin.as_written, twin._formulation = whole.on(backend), self.compiled.formulation
        return twin

    # The names that the first release gave to the two lists of kernels.
    units = property(lambda self: self.independent_blocks)
    kernels = property(lambda self: self.group_kernels)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (
            *to_text(self.compiled),
            self.warnings,
            self.source,
            self.loaded,
            self.params,
            self.descends_as_written,
        )
        return _restored, arguments, {"_params_before_fixing": self._params_before_fixing}

    def __copy__(self) -> Problem:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __repr__(self) -> str:
        return f"<Problem {self.source.name}: {self.size} variables in {self.group_count} groups>"


def _restored(text: str, arrays: Arrays, *rest: Any) -> Problem:
    problem = Problem.of(from_text(text, arrays), *rest[:-1])
    problem.descends_as_written = rest[-1]  # A worker must take the caller's kernels.
    return problem
