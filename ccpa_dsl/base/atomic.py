"""Write a file whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ccpa_dsl.base.errors import ModelError

StrPath = str | os.PathLike[str]


class WriteError(ModelError, OSError):
    """A write failed, through no fault of the user's input."""


def write_atomic(path: StrPath, data: bytes | str) -> None:
    """Replace the file at `path` with `data`; text is written as UTF-8."""
    with atomic_open(path) as file:
        file.write(data.encode("utf-8", "replace") if isinstance(data, str) else data)


@contextmanager
def atomic_open(path: StrPath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an error.

    A link is followed. A device or pipe, which cannot be replaced, is written to directly.

    Raises:
        WriteError: the system refused a write, as on a full disk.
    """
    try:
        with open(path, "ab") if _is_stream(path) else _replacing(path) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(f"cannot write the file: {reason(error)}", file=os.fspath(path)) from error


def check_writable(path: StrPath) -> None:
    """Raise ModelError now if `atomic_open(path)` would fail later. Leaves nothing behind."""
    if not _is_stream(path):
        _create_draft(path)[1].unlink()


@contextmanager
def _replacing(path: StrPath) -> Iterator[BinaryIO]:
    target, draft = _create_draft(path)
    try:
        with draft.open("wb") as file:
            with suppress(OSError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows and some file systems offer no way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _is_stream(path: StrPath) -> bool:
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _create_draft(path: StrPath) -> tuple[Path, Path]:
    """The file that `path` stands for, and a new empty one beside it."""
    name = os.fspath(path)

    def refusal(cause: str, cure: str = "choose another path") -> ModelError:
        return ModelError(f"cannot write the file: {cause}", file=name, help=cure)

    try:
        target = Path(os.path.realpath(path))
        if target.is_dir() or name.endswith(("/", os.sep)):
            raise refusal("it is a folder", "add a file name to the path")
        if not target.parent.is_dir():
            raise refusal(f"there is no folder {Path(name).parent}", "create the folder first")
        if target.exists() and not os.access(target, os.W_OK):
            raise refusal("it is read-only")
        draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
        draft.touch(exist_ok=False)
    except (OSError, ValueError) as error:
        raise refusal(reason(error)) from None
    return target, draft


def reason(error: Exception) -> str:
    """What the operating system says of `error`, fit to follow a colon."""
    text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:]
