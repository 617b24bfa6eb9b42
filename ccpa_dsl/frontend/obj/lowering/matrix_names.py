"""The vocabulary of `matrices.py`."""

_OF_A_MATRIX = ("trace", "inv", "det", "logdet", "expm")

ARGUMENTS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys((*_OF_A_MATRIX, "eye", "diag", "lambertw"), (1, 1)),
    **dict.fromkeys(("solve", "besselj", "besseli"), (2, 2)),
}
USAGE: dict[str, str] = {
    **{name: f"{name}(A)" for name in _OF_A_MATRIX},
    "eye": "eye(n)",
    "diag": "diag(v)` or `diag(A)",
    "solve": "solve(A, b)",
    "besselj": "besselj(n, x)",
    "besseli": "besseli(n, x)",
}
