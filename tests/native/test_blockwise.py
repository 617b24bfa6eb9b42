"""A new kind of node runs in C if it has a spelling there, and else on NumPy."""

import pytest

import ccpa_dsl
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.codegen.native.loops import Unsupported
from ccpa_dsl.codegen.native.routine import Compiled
from ccpa_dsl.codegen.native.source import write_kernel
from tests.compiler.test_new_kinds import POINTS, SIZE, at, objective_of, problem_of, rooted, solved


@pytest.mark.parametrize("across_points", [False, True])
def test_its_spelling_for_c(across_points, toolchain):
    graph = objective_of(solved)
    source = write_kernel([gradient(graph, SIZE)], ["x"], across_points)
    found = Compiled(source, toolchain, False)((POINTS[None],), None)
    assert found[0] == pytest.approx(at(gradient(graph, SIZE), POINTS))


def test_without_a_spelling_for_c_it_stays_on_numpy():
    with pytest.raises(Unsupported):
        write_kernel([objective_of(rooted)], ["x"])
    result = ccpa_dsl.solve(problem_of(rooted), seed=0, backend="native", max_evals=20_000)
    assert result.x == pytest.approx(POINTS[0], abs=1e-5)
