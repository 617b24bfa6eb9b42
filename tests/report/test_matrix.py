import numpy as np

import ccpa_dsl
from ccpa_dsl.base.resources import resource
from ccpa_dsl.output.report.matrix import panels


def test_the_matrix_of_the_papers_example():
    (panel,) = panels(ccpa_dsl.compile_file(resource("examples", "paper.obj")), 200)
    assert panel.names == ("x1", "x2", "x3", "x4", "x5", "x6")
    assert ["".join(map(str, row)) for row in panel.cells] == [
        "333000",
        "332000",
        "323000",
        "000211",
        "000121",
        "000112",
    ]


def test_a_shuffled_chain_is_drawn_as_a_chain():
    order = np.random.default_rng(0).permutation(100) + 1
    text = "param p = 0 var x[100] in [-1, 1] minimize sum(x[p[1..99]] * x[p[2..100]])"
    (panel,) = panels(ccpa_dsl.compile_source(text, {"p": order}), 200)
    distance = np.abs(np.subtract.outer(range(100), range(100)))
    assert np.array_equal(panel.cells, np.where(distance <= 1, 3, 2))


def test_a_large_matrix_is_bounded_and_puts_large_groups_first():
    text = "var x[20000] in [-1, 1] minimize sum(x^2) + sum(x[15001..20000])^2"
    whole, close_up = panels(ccpa_dsl.compile_source(text), 200)
    assert whole.cells.shape == (200, 200) and close_up.cells.shape == (120, 120)
    assert (whole.cells[:50, :50] >= 2).all()
    assert np.array_equal(whole.cells[50:], 2 * np.eye(200)[50:])
