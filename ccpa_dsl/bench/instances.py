"""Compile a function of a suite on the official data, or on a generated instance."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.bench.suites import SuiteFunction
from ccpa_dsl.runtime.problem import Problem

# The block sizes of CEC'2013, by the number of blocks.
_SIZES = {7: [25] * 4 + [50] * 2 + [100], 20: [25] * 10 + [50] * 5 + [100] * 5}


@dataclass(frozen=True)
class Instance:
    """A compiled function. `digest` tells one set of data files from another."""

    function: SuiteFunction
    problem: Problem
    digest: str


def build_instance(
    function: SuiteFunction, folders: Sequence[Path], rules: str = "paper"
) -> Instance:
    """Compile `function` on the data in `folders`, or on its generated instance if none is given.

    A folder may hold the suite's files, or a folder named after the suite that does.
    """
    from ccpa_dsl.compiler import build_file  # here, so that a worker starts without it

    if not folders:
        with TemporaryDirectory() as folder:
            write_generated(function, Path(folder))
            return Instance(function, build_file(function.model, rules=rules, data=[folder]), "")
    inner = [folder / function.suite for folder in folders if (folder / function.suite).is_dir()]
    problem = build_file(function.model, rules=rules, data=[*folders, *inner])
    digest = hashlib.sha256()
    for path in sorted(map(Path, problem.loaded), key=lambda path: path.name):
        digest.update(b" ".join(path.read_bytes().split()))
    return Instance(function, problem, digest.hexdigest())


def write_generated(function: SuiteFunction, folder: Path) -> None:
    """Write data with the structure and the file names of the official data, the same each time."""
    rng = np.random.default_rng([int(function.suite.removeprefix("cec")), function.number])
    tables = _cec2010(function, rng) if function.suite == "cec2010" else _cec2013(function, rng)
    for name, table in tables.items():
        np.savetxt(folder / name, table, fmt="%.17g", delimiter=",")


def _cec2010(function: SuiteFunction, rng: np.random.Generator) -> dict[str, Floats]:
    stem, shift = f"f{function.number:02d}", _shift(function, function.size, rng)
    if not function.blocks:
        return {f"{stem}_o.txt": shift}
    tables = {f"{stem}_op.txt": np.stack([shift, rng.permutation(function.size) + 1.0])}
    if function.rotated:
        tables[f"{stem}_m.txt"] = _rotation(50, rng)
    return tables


def _cec2013(function: SuiteFunction, rng: np.random.Generator) -> dict[str, Floats]:
    tables = {"xopt": _shift(function, 1000 if function.conflicting else function.size, rng)}
    if function.blocks:
        tables["p"] = rng.permutation(np.arange(1.0, function.size + 1))
        tables["s"] = rng.permutation(_SIZES[function.blocks]).astype(float)
        tables["w"] = 10 ** rng.normal(0, 3, function.blocks)
        tables |= {f"R{size}": _rotation(size, rng) for size in (25, 50, 100)}
    return {f"F{function.number}-{name}.txt": table for name, table in tables.items()}


def _shift(function: SuiteFunction, size: int, rng: np.random.Generator) -> Floats:
    # Rosenbrock's minimum lies 1 above the shift, and has to stay inside the box.
    top = function.bound - (function.base == "rosenbrock")
    return rng.uniform(-function.bound, top, size)


def _rotation(size: int, rng: np.random.Generator) -> Floats:
    q, r = np.linalg.qr(rng.standard_normal((size, size)))
    return q * np.sign(np.diag(r))
