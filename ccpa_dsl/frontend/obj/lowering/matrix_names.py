"""The vocabulary of `matrices.py`."""

ARGUMENTS: dict[str, tuple[int, int | None]] = {}
USAGE: dict[str, str] = {}
