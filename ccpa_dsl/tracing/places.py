"""Errors that point at the user's own Python line."""

import inspect
import linecache
import traceback
from types import FrameType
from typing import Any

from ccpa_dsl.base.errors import ModelError

Place = tuple[str | None, int | None]
_LIBRARIES = ("ccpa_dsl", "numpy", "scipy")


class Untraceable(BaseException):
    """An operation that the language cannot express. `except Exception` must not hide it."""


def is_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _is_users(frame: FrameType) -> bool:
    return not is_library(frame.f_globals.get("__name__"))


def current() -> Place:
    frame = inspect.currentframe()
    while frame and not _is_users(frame):
        frame = frame.f_back
    return (frame.f_code.co_filename, frame.f_lineno) if frame else (None, None)


def of_function(function: Any) -> Place:
    function = getattr(function, "func", function)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (None, None)


def of_exception(error: BaseException, function: Any) -> Place:
    frames = [(f, line) for f, line in traceback.walk_tb(error.__traceback__) if _is_users(f)]
    return (frames[-1][0].f_code.co_filename, frames[-1][1]) if frames else of_function(function)


def error_at(place: Place, message: str, cure: str = "") -> ModelError:
    file, line = place
    error = ModelError(message, file=file, line=line, help=cure)
    if file and line and (text := linecache.getline(file, line).strip()):
        error.excerpt = f"{line:>3} | {text}"
    return error
