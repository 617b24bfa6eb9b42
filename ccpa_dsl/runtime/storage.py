"""Compiled modules on disk: OUT.py, with its large constants in OUT.npz."""

from __future__ import annotations

import ast
import hashlib
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.atomic import atomic_open, check_writable, write_atomic
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source
from ccpa_dsl.base.limits import SOURCE_BYTES
from ccpa_dsl.ir.serial import Arrays
from ccpa_dsl.runtime.documents import from_text, to_text
from ccpa_dsl.runtime.export import FORMAT, MARKER, Module
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.tables.text import read_text

_AGAIN = "run ccpa-compile on the model again"
_GRAPHS_APART = "GRAPHS = None  # in the .npz file"
_LONGEST_INLINE_GRAPHS = 500_000
"""Characters. Up to here, a module with no large constant stays one file."""


def check_module_path(path: Path) -> None:
    """Refuse a path where a module cannot go, or where it would replace someone's own file."""
    if path.suffix != ".py":
        raise ModelError("a compiled module's name must end in .py", file=str(path))
    check_writable(path)
    if path.exists() and not _is_generated(path):
        raise _foreign(path)


def save_module(problem: Problem, path: str | os.PathLike[str]) -> None:
    path, module = Path(path), problem.module
    check_module_path(path)
    constants = path.with_suffix(".npz")
    ours = _holds_constants(constants)
    listed, graph_arrays = _graphs_to_store(problem)
    stored = module.arrays | graph_arrays
    if stored:
        if constants.exists() and not ours and not _belongs_to(path):
            raise _foreign(constants)
        arrays: dict[str, Any] = {"BUILD": np.array(module.build), "FORMAT": np.array(FORMAT)}
        with atomic_open(constants) as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in (arrays | stored).items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    files = [Path(name) for name in (problem.source.name, *problem.loaded)]
    sources = [(_relative(file, path.parent), _checksum(file)) for file in files if file.is_file()]
    write_atomic(path, f"{module.source}{listed}SOURCES = {sources!a}\n")
    if ours and not stored:
        constants.unlink()


def load_module(path: str | os.PathLike[str]) -> Problem:
    """Open a compiled module. This runs the Python in one of format 1 or 2."""
    path = Path(path)
    text = read_text(path, limit=8 * SOURCE_BYTES)
    header = re.search(r'^FORMAT = ([0-9]{1,9})\nBUILD = "(\w+)"$', text, re.MULTILINE)
    if not text.startswith(MARKER) or header is None:
        cure = "give the .obj file, or the module that ccpa-compile wrote for it"
        raise ModelError("this is not a module from ccpa-compile", file=str(path), help=cure)
    if int(header[1]) > FORMAT:
        message = f"this module has format {header[1]}, and this release reads up to {FORMAT}"
        raise ModelError(message, file=str(path), help=f"upgrade ccpa-dsl, or {_AGAIN}")
    needed = _needs_constants(text) or f"\n{_GRAPHS_APART}" in text
    arrays = _constants(path.with_suffix(".npz"), header[2]) if needed else {}
    code, _, listed = text.rpartition("\nSOURCES = ")
    try:
        graphs = None
        if int(header[1]) > 1:
            code, _, inline = code.rpartition("\nGRAPHS = ")
            graphs = _stored_graphs(ast.literal_eval(inline), arrays)
        sources = [(path.parent / name, checksum) for name, checksum in ast.literal_eval(listed)]
        stale = [file for file, checksum in sources if _has_changed(file, checksum)]
        warnings = [
            ModelWarning(f"this module is older than {file}", file=str(path), help=_AGAIN)
            for file in stale
        ]
        model = sources[0][0] if sources else path
        shown = model != path and model.is_file() and model not in stale and not is_nl(model)
        source = Source(str(path), read_text(model, limit=SOURCE_BYTES) if shown else "")
        loaded = tuple(str(file) for file, _ in sources)
        module = Module(code + "\n", header[2], arrays)
        problem = _problem(int(header[1]), module, graphs, source, loaded, tuple(warnings))
    except Exception as error:
        message = f"this module is damaged ({type(error).__name__}: {error})"
        raise ModelError(message, file=str(path), help=_AGAIN) from None
    return problem


def is_nl(path: Path) -> bool:
    return path.suffix.lower() == ".nl"


def _problem(
    version: int,
    module: Module,
    graphs: tuple[str, Arrays] | None,
    source: Source,
    loaded: tuple[str, ...],
    warnings: tuple[ModelWarning, ...],
) -> Problem:
    if graphs is None or version == 2:
        from ccpa_dsl.runtime.released import Format1Problem, from_format_2

        if graphs is None:
            return Format1Problem(module, source, loaded, warnings)
        names = module.execute()
        problem = Problem.of(from_format_2(names, *graphs), warnings, source, loaded)
        problem.fingerprint = names["MODEL"]["fingerprint"]
        return problem
    stored = from_text(*graphs)
    problem = Problem.of(stored["model"], warnings, source, loaded)
    problem.fingerprint = stored["fingerprint"]
    if stored["inputs"]:
        from ccpa_dsl.runtime.parametric import Params

        problem.params, problem.open_params = Params.restored(stored["recipe"]), stored["inputs"]
    return problem


def _graphs_to_store(problem: Problem) -> tuple[str, dict[str, NDArray[Any]]]:
    """The module's line that holds its graphs, and what goes into the .npz file instead."""
    if problem.whole is None:
        return "", {}
    stored = {
        "model": problem.compiled,
        "fingerprint": problem.fingerprint,
        "inputs": problem.open_params,
    }
    recipe = problem.params.stored() if problem.params and problem.open_params else None
    text, arrays = to_text(stored | {"recipe": recipe})
    if not arrays and not problem.module.arrays and len(text) <= _LONGEST_INLINE_GRAPHS:
        return f"GRAPHS = {text!a}\n", {}
    numbered = {f"GRAPH {number}": array for number, array in enumerate(arrays)}
    return f"{_GRAPHS_APART}\n", {"GRAPHS": np.frombuffer(text.encode(), np.uint8), **numbered}


def _stored_graphs(inline: str | None, arrays: dict[str, NDArray[Any]]) -> tuple[str, Arrays]:
    """The graphs, which are taken out of `arrays`."""
    text = inline or arrays.pop("GRAPHS").tobytes().decode()
    count = sum(name.startswith("GRAPH ") for name in arrays)
    return text, [arrays.pop(f"GRAPH {number}") for number in range(count)]


def _constants(path: Path, build: str) -> dict[str, NDArray[Any]]:
    cure = f"keep it beside the .py file of the same build, or {_AGAIN}"
    if not path.exists():
        raise ModelError("the module's constants are missing", file=str(path), help=cure)
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = dict(file) if str(file.get("BUILD")) == build else None
    except Exception as error:
        message = f"the module's constants are damaged ({error})"
        raise ModelError(message, file=str(path), help=cure) from None
    if arrays is None:
        raise ModelError("these constants belong to another build", file=str(path), help=cure)
    return {name: array for name, array in arrays.items() if name not in ("BUILD", "FORMAT")}


def _needs_constants(text: str) -> bool:
    return "\ndef _load_constants():" in text


def _is_generated(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return (
                file.read(len(MARKER) + 3).removeprefix(b"\xef\xbb\xbf").startswith(MARKER.encode())
            )
    except OSError:
        return False


def _holds_constants(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {"BUILD.npy", "FORMAT.npy"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def _belongs_to(module: Path) -> bool:
    """The .npz beside `module` is its own constants, cut short: it still begins as they do."""
    try:
        with module.with_suffix(".npz").open("rb") as file:
            head = file.read(64)
    except OSError:
        return False
    return module.exists() and (b"BUILD.npy" in head or not head)


def _foreign(path: Path) -> ModelError:
    message = "this file was not written by ccpa-compile, so it is left as it is"
    return ModelError(message, file=str(path), help="choose another name with -o, or move it away")


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # On another drive.
        return str(file.resolve())


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _has_changed(file: Path, checksum: str) -> bool:
    try:
        return file.is_file() and _checksum(file) != checksum
    except OSError:
        return False
