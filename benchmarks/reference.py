"""The CEC suites as one would vectorise them by hand, for NumPy or jax.numpy.

Constants are computed once, and all the blocks of one size take one matrix product. A function
takes points along its last axis. Branches that are not taken are kept finite, for JAX's gradients.
"""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.bench.suites import SuiteFunction

Formula = Callable[[Any], Any]


class Block(NamedTuple):
    """One term of a function: weight * base((x[columns] - shift) @ rotation)."""

    base: str
    columns: Ints
    shift: Floats
    weight: float = 1.0
    rotation: Floats | None = None


def objective(function: SuiteFunction, folder: Path, xp: ModuleType = np) -> Formula:
    """`function` on the data files in `folder`."""
    alike: dict[tuple[str, int], list[Block]] = {}
    for block in read_blocks(function, folder):
        alike.setdefault((block.base, len(block.columns)), []).append(block)
    warped = function.suite == "cec2013"
    if not function.blocks:
        [[whole]] = alike.values()
        base = _base(function.base, function.size, warped, xp)
        return lambda x: base(x - whole.shift)
    terms = [_stacked(blocks, warped, xp) for blocks in alike.values()]
    return lambda x: sum(term(x) for term in terms)


def read_blocks(function: SuiteFunction, folder: Path) -> list[Block]:
    """The blocks of `function`, then its tail if it has one. With no blocks, all is tail."""
    reader = _cec2010 if function.suite == "cec2010" else _cec2013
    shift, blocks, rest = reader(function, folder)
    base = "sphere" if blocks and function.base in ("schwefel", "rosenbrock") else function.base
    return [*blocks, Block(base, rest, shift[rest])] if len(rest) else blocks


def read_table(path: Path) -> Floats:
    return np.loadtxt(path.read_text().replace(",", " ").splitlines())


def _cec2010(function: SuiteFunction, folder: Path) -> tuple[Floats, list[Block], Ints]:
    def table(name: str) -> Floats:
        return read_table(folder / f"f{function.number:02d}_{name}.txt")

    if not function.blocks:
        return table("o"), [], np.arange(function.size)
    shift, order = table("op")
    *columns, rest = np.split(order.astype(int) - 1, 50 * np.arange(1, function.blocks + 1))
    rotation = table("m") if function.rotated else None
    weight = 1e6 if function.blocks == 1 else 1.0
    return shift, [Block(function.base, c, shift[c], weight, rotation) for c in columns], rest


def _cec2013(function: SuiteFunction, folder: Path) -> tuple[Floats, list[Block], Ints]:
    def table(name: str) -> Floats:
        return read_table(folder / f"F{function.number}-{name}.txt")

    shift = table("xopt")
    if not function.blocks:
        return shift, [], np.arange(function.size)
    order, sizes = table("p").astype(int) - 1, table("s").astype(int)
    rotations = {size: table(f"R{size}").T for size in set(sizes)}
    blocks = []
    for k, (end, size, weight) in enumerate(zip(sizes.cumsum(), sizes, table("w"), strict=True)):
        span = np.arange(end - size, end)
        columns = order[span - k * function.overlap]
        own_shift = shift[span if function.conflicting else columns]
        blocks.append(Block(function.base, columns, own_shift, weight, rotations[size]))
    return shift, blocks, order[sizes.sum() :]


def _stacked(blocks: list[Block], warped: bool, xp: ModuleType) -> Formula:
    columns = np.stack([block.columns for block in blocks])
    shifts = np.stack([block.shift for block in blocks])
    weights = np.array([block.weight for block in blocks])
    size, rotation = columns.shape[1], blocks[0].rotation
    base = _base(blocks[0].base, size, warped, xp)

    def term(x: Any) -> Any:
        v = xp.take(x, columns, axis=-1) - shifts
        if rotation is not None:
            v = (v.reshape(-1, size) @ rotation).reshape(v.shape)
        return base(v) @ weights

    return term


def _base(name: str, size: int, warped: bool, xp: ModuleType) -> Formula:
    ramp = np.linspace(0, 1, size)
    conditioning, stretch, skew = 1e6**ramp, 10 ** (0.5 * ramp), 0.2 * ramp

    def osz(v: Any) -> Any:
        h, positive = xp.log(xp.where(v == 0, 1.0, xp.abs(v))), v > 0
        c1, c2 = xp.where(positive, 10.0, 5.5), xp.where(positive, 7.9, 3.1)
        return xp.sign(v) * xp.exp(h + 0.049 * (xp.sin(c1 * h) + xp.sin(c2 * h)))

    def asy(v: Any) -> Any:
        positive = v > 0
        safe = xp.where(positive, v, 1.0)
        return xp.where(positive, safe ** (1 + skew * xp.sqrt(safe)), v)

    def ackley(v: Any) -> Any:
        radius, waves = xp.sqrt((v**2).mean(-1)), xp.cos(2 * np.pi * v).mean(-1)
        return -20 * xp.exp(-0.2 * radius) - xp.exp(waves) + 20 + np.e

    def rosenbrock(v: Any) -> Any:
        head = v[..., :-1]
        return (100 * (head**2 - v[..., 1:]) ** 2 + (head - 1) ** 2).sum(-1)

    bases: dict[str, Formula] = {
        "sphere": lambda v: (v**2).sum(-1),
        "elliptic": lambda v: v**2 @ conditioning,
        "rastrigin": lambda v: (v**2 - 10 * xp.cos(2 * np.pi * v) + 10).sum(-1),
        "ackley": ackley,
        "schwefel": lambda v: (xp.cumsum(v, axis=-1) ** 2).sum(-1),
        "rosenbrock": rosenbrock,
    }
    warps: dict[str, Formula] = {
        "elliptic": osz,
        "schwefel": lambda v: asy(osz(v)),
        **dict.fromkeys(("rastrigin", "ackley"), lambda v: stretch * asy(osz(v))),
    }
    base, warp = bases[name], warps.get(name)
    return (lambda v: base(warp(v))) if warped and warp else base
