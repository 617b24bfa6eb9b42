"""Find the system's C compiler, and turn source into a loaded library."""

from __future__ import annotations

import ctypes
import hashlib
import os
import shlex
import shutil
import signal
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import takewhile
from pathlib import Path
from subprocess import PIPE, Popen, TimeoutExpired
from typing import Any

import numpy as np

from ccpa_dsl.base.halting import check_halt
from ccpa_dsl.codegen.native import cache as build_cache
from ccpa_dsl.codegen.native.rendering import render

_COMPILERS = ("cc", "gcc", "clang")
_NONE_FOUND = "no C compiler was found"
_TARGETS = (("-march=native",), ("-mcpu=native",), ())
"""Ways to ask for this processor's instructions. The first that the compiler accepts is used."""
_FLAGS = (
    *("-O2", "-std=gnu11", "-shared", "-fPIC", "-pipe", "-w", "-fvisibility=hidden"),
    *("-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-tree-vectorize"),
)
"""None of them changes a value. The source has its own vectors."""
_UNSAFE = (
    *("-Ofast", "-ffast-math", "-funsafe-math-optimizations", "-ffinite-math-only"),
    *("-fassociative-math", "-freciprocal-math", "-ffp-model=fast", "-mdaz-ftz"),
)
"""Left out of CC. They change values, and some make the whole process flush subnormal numbers."""
_TIMEOUT, _POLL = 300, 0.05


class BuildError(Exception):
    """There is no compiler, or it did not give a library that loads."""


class NoCompiler(BuildError):
    """None is installed."""


@dataclass(frozen=True, eq=False)
class Toolchain:
    command: tuple[str, ...]
    identity: str
    """The compiler's predefined macros, which name its version and the processor's features."""
    _loaded: dict[str, ctypes.CDLL] = field(default_factory=dict, repr=False)

    def library(self, source: str) -> ctypes.CDLL:
        """From this process's memory, else from the user's cache, else from the compiler."""
        key = hashlib.sha256(repr((self.command, self.identity, source)).encode()).hexdigest()
        if key not in self._loaded:
            self._loaded[key] = self._obtained(key, source)
        return self._loaded[key]

    def _obtained(self, key: str, source: str) -> ctypes.CDLL:
        """It is loaded from the system's temporary folder or, failing that, one in the cache."""
        known, failure = build_cache.fetch(key), None
        for parent in (None, build_cache.folder()):
            try:
                with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as place:
                    path = Path(place, f"{key[:16]}.so")
                    if known is None:
                        _run([*self.command, "-x", "c", "-", "-o", str(path), "-lm"], source)
                        build_cache.keep(key, known := path.read_bytes())
                    else:
                        path.write_bytes(known)
                    return ctypes.CDLL(str(path))
            except OSError as error:
                failure = error
        raise BuildError(f"a compiled library could not be loaded: {failure}")


def find_toolchain() -> Toolchain:
    """The compiler that CC names, or else the first usual one that works. Raises `BuildError`."""
    found = _search(os.environ.get("CC", ""), os.environ.get("PATH"))
    if isinstance(found, str):
        raise (NoCompiler if found == _NONE_FOUND else BuildError)(found)
    return found


@cache
def _search(chosen: str, path: str | None) -> Toolchain | str:
    """The toolchain, or else why there is none."""
    reason = f"CC names {chosen!r}, which was not found" if chosen else _NONE_FOUND
    for name, *options in [_words(chosen)] if chosen.strip() else [[name] for name in _COMPILERS]:
        if program := shutil.which(name, path=path):
            try:
                return _checked(_configured(program, *options))
            except BuildError as error:
                reason = str(error)
    return reason


def _words(command: str) -> list[str]:
    try:
        return shlex.split(command) or [command]
    except ValueError:
        return [command]


def _configured(program: str, *words: str) -> Toolchain:
    """Words before the first option belong to the command, as in `ccache gcc`."""
    wrapped = tuple(takewhile(lambda word: not word.startswith("-"), words))
    options = [word for word in words[len(wrapped) :] if word not in _UNSAFE]
    for target in _TARGETS:
        command = (program, *wrapped, *target, *_FLAGS, *options)
        try:
            return Toolchain(command, _run([*command, "-dM", "-E", "-x", "c", "-"], ""))
        except BuildError as error:
            failure = error
    raise failure


def _checked(toolchain: Toolchain) -> Toolchain:
    probe, array = toolchain.library(render("probe.c.jinja")), np.zeros(7)
    for function, argument, expected in (
        (probe.first_item, (array,), id(array)),
        (probe.data, array, array.ctypes.data),
        (probe.length, array, len(array)),
    ):
        function.argtypes, function.restype = [ctypes.py_object], ctypes.c_void_p
        if function(argument) != expected:
            raise BuildError("this Python lays out its objects in an unknown way")
    return toolchain


def _run(command: list[str], source: str) -> str:
    """The compiler has a session of its own, so that Ctrl-C reaches the run and not the build."""
    check_halt()
    try:
        with tempfile.TemporaryFile() as text:
            text.write(source.encode())
            text.seek(0)
            pipes: dict[str, Any] = {"stdin": text, "stdout": PIPE, "stderr": PIPE}
            with Popen(command, **pipes, errors="replace", start_new_session=True) as process:
                output, complaints = _wait(process)
    except OSError as error:
        raise BuildError(f"{command[0]} could not be run: {error}") from None
    if process.returncode:
        lines = complaints.splitlines() or [f"exit status {process.returncode}"]
        cause = next((line for line in lines if "error" in line), lines[0])
        raise BuildError(f"{command[0]} failed: {cause}")
    return output


def _wait(process: Popen[str]) -> tuple[str, str]:
    try:
        for _ in range(round(_TIMEOUT / _POLL)):
            with suppress(TimeoutExpired):
                return process.communicate(timeout=_POLL)
            check_halt()
        raise BuildError(f"the compiler took over {_TIMEOUT} s")
    finally:
        if process.poll() is None:
            if os.name == "posix":  # The driver has children of its own.
                os.killpg(process.pid, signal.SIGTERM)
            process.terminate()
