"""Check where a command will write, before it starts on work that could be lost."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ccpa_dsl.base.atomic import StrPath, check_writable
from ccpa_dsl.base.errors import ModelError


def check_suffix(flag: str, path: Path | None, suffixes: Sequence[str]) -> None:
    """Refuse a file name that does not say which format to write."""
    if path is not None and path.suffix.lower() not in suffixes:
        endings = " or ".join(filter(None, (", ".join(suffixes[:-1]), suffixes[-1])))
        message = f"{flag} needs a file name that ends in {endings}"
        raise ModelError(message, file=str(path), help=f"try {flag} {path.stem}{suffixes[0]}")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[StrPath]) -> None:
    """Each flag's file must be writable, and be neither an input nor the file of another flag."""
    taken = {_identity(path): "the model or its data" for path in inputs}
    for flag, path in outputs.items():
        if path is None:
            continue
        check_writable(path)
        if (identity := _identity(path)) in taken:
            message = f"{flag} would overwrite {taken[identity]}"
            raise ModelError(message, file=str(path), help="choose another path")
        taken[identity] = f"the file of {flag}"


def _identity(path: StrPath) -> object:
    """Equal for all the names and links of one file."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
