"""Two kinds of node that the package does not know, with all that a kind must give."""

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.autodiff.blockwise import BlockDerivative
from ccpa_dsl.autodiff.rules import DERIVATIVES
from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.codegen.native.blockwise import BLOCK_FUNCTIONS, BlockFunction
from ccpa_dsl.codegen.numpy.blockwise import SPELLINGS, Spelling
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.bodies import inline, tile
from ccpa_dsl.ir.evaluate import function_of


def cramer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    p, q, r, s = a.T
    return (
        np.stack([s * b[:, 0] - q * b[:, 1], p * b[:, 1] - r * b[:, 0]], 1)
        / (p * s - q * r)[:, None]
    )


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Solve2(Blockwise):
    """The y with A y = b, for a 2 x 2 matrix A."""

    result_size = 2
    arg_sizes = (4, 2)
    smooth = True

    def evaluate(self, a, b):
        return cramer(a, b)


@DERIVATIVES.register(Solve2)
class Solve2Derivative(BlockDerivative):
    def each(self, operand, index):
        return operand.take(
            tile(np.array(index), operand.size // self.node.blocks, self.node.blocks)
        )

    def jvp(self, tangents):
        builder, node = self.builder, self.node
        terms = builder.map("mul", tangents[0], self.each(node.whole, [0, 1, 0, 1]))
        right = builder.map("sub", tangents[1], builder.reduce("sum", terms, np.full(node.size, 2)))
        return builder.blockwise(Solve2, [node.args[0], right])

    def vjp(self, adjoint):
        builder, node = self.builder, self.node
        z = builder.blockwise(Solve2, [self.each(node.args[0], [0, 2, 1, 3]), adjoint])
        outer = builder.map("mul", self.each(z, [0, 0, 1, 1]), self.each(node.whole, [0, 1, 0, 1]))
        return {0: builder.map("neg", outer), 1: z}


@SPELLINGS.register(Solve2)
class Solve2Spelling(Spelling):
    def write(self, writer, args):
        return self.by_rows(writer.helper(cramer), args)

    def costs(self):
        return 12 * self.node.blocks, 12


@BLOCK_FUNCTIONS.register(Solve2)
def solve2_in_c(node):
    text = """static void cramer(double *y, const double *a, const double *b) {
      const double p = a[0], q = a[STRIDE], r = a[2 * STRIDE], s = a[3 * STRIDE];
      y[0] = (s * b[0] - q * b[STRIDE]) / (p * s - q * r);
      y[STRIDE] = (p * b[STRIDE] - r * b[0]) / (p * s - q * r);
    }"""
    return BlockFunction("cramer", text, 20)


def bisect(g, limits, c):
    low, high = (np.full(c.shape, float(limit)) for limit in limits)
    bracketed = (g(low, c) <= 0) & (g(high, c) >= 0)
    for _ in range(60):
        middle = (low + high) / 2
        below = g(middle, c) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(bracketed, low, np.nan)


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class RisingRoot(Blockwise):
    """The y within the limits at which a rising g(y, c) is 0. It has no spelling for C."""

    g: Body
    limits: tuple[float, float]

    result_size = 1
    arg_sizes = (1,)
    smooth = True

    def evaluate(self, c):
        return bisect(function_of(self.g), self.limits, c)


@DERIVATIVES.register(RisingRoot)
class RisingRootDerivative(BlockDerivative):
    def jvp(self, tangents):
        builder, node = self.builder, self.node
        slopes = [sparse_jacobian(node.g.output, 1, label=ref.node.label) for ref in node.g.inputs]
        in_y, in_c = inline(builder, node.g, [s.values for s in slopes], [node.whole, *node.args])
        return builder.map("mul", builder.map("div", builder.map("neg", in_c), in_y), tangents[0])

    def vjp(self, adjoint):
        return {0: self.jvp([adjoint])}


@SPELLINGS.register(RisingRoot)
class RisingRootSpelling(Spelling):
    def write(self, writer, args):
        g = writer.define(self.node.g, "g")
        return self.by_rows(writer.helper(bisect), args, g, str(self.node.limits))

    def costs(self, g):
        return 62 * g.elements * self.node.blocks, 62 * g.calls
