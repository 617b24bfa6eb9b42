"""Write .nl files for tests."""

import struct

import numpy as np

import ccpa_dsl


def header(variables, constraints=0, kind="g", arithmetic=0, integers=0, nonzeros=0, defined=0):
    return (
        f"{kind}3 1 1 0\t# problem\n {variables} {constraints} 1 0 0\n 0 0\n 0 0\n 0 0 0\n"
        f" 0 0 {arithmetic} 1\n 0 {integers} 0 0 0\n {nonzeros} 0\n 0 0\n {defined} 0 0 0 0\n"
    )


def objective_file(expression, variables=2):
    """A model in [-10, 10] whose objective is these records, separated by spaces."""
    lines = ["O0 0", *expression.split(), "b", *["0 -10 10"] * variables]
    return header(variables) + "\n".join(lines) + "\n"


RECORDS = (
    *(("V", 3, 1, 0), ("", 2, 0.5), ("o", 2), ("v", 0), ("v", 1)),
    *(("C", 0), ("o", 54), ("", 3), ("v", 3), ("o", 44), ("v", 0), ("l", 7)),
    *(("C", 1), ("s", 0)),
    *(("O", 0, 1), ("o", 5), ("v", 3), ("n", 2.0)),
    *(("S", 4, 1, "scaling_factor"), ("", 0, 2.5), ("d", 1), ("", 1, 0.25), ("x", 1), ("", 1, 1.5)),
    *(("r",), ("1", 20.0), ("0", -1.0, 4.0)),
    *(("b",), ("0", -1.0, 2.0), ("2", 0.0), ("0", 0.5, 3.5)),
    *(("k", 2), ("", 1), ("", 1), ("J", 1, 2), ("", 0, 1.0), ("", 2, -3.0)),
)
"""With d = x0*x1 + x2/2: maximise d^2, with d + exp(x0) + 7 <= 20 and -1 <= x0 - 3 x2 <= 4."""
_SIZES = {"variables": 3, "constraints": 2, "integers": 1, "nonzeros": 2, "defined": 1}


def text_sample(records=RECORDS):
    lines = [key + " ".join(map(str, fields)) for key, *fields in records]
    return (header(**_SIZES) + "\n".join(lines) + "\n").encode()


def binary_sample(order="<", records=RECORDS):
    def packed(key, field):
        if isinstance(field, str):
            return struct.pack(order + "i", len(field)) + field.encode()
        code = "d" if isinstance(field, float) else "h" if key == "s" else "i"
        return struct.pack(order + code, field)

    body = [key.encode() + b"".join(packed(key, f) for f in fields) for key, *fields in records]
    return header(kind="b", arithmetic=1 + (order == ">"), **_SIZES).encode() + b"".join(body)


SCIP_STYLE = header(3, 2).replace(" 0 0\n 0 0\n 0 0 0 0 0", " 4 1\n 0 0\n 0 0 0 0 0") + (
    "b\n0 0 3\n0 0 3\n0 0 3\nr\n1 5\n2 1\nC0\no0\no76\nv0\nn1.5\no2\nv0\nv1\nC1\nn0\nO0 0\nn0\n"
    "J1 2\n1 1\n2 2\nG0 1\n2 -1\n"
)
"""Minimise -x2, with x0^1.5 + x0*x1 <= 5 and x1 + 2 x2 >= 1. The header counts a `J0` too."""


def compiled_file(folder, data):
    path = folder / "model.nl"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return ccpa_dsl.compile_file(path)


def through_pyomo(folder, model):
    """The problem, with Pyomo's variables and constraints in the file's order."""
    path = folder / "model.nl"
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    columns, rows = (path.with_suffix(end).read_text().splitlines() for end in (".col", ".row"))
    found = [[model.find_component(name) for name in names] for names in (columns, rows[:-1])]
    return ccpa_dsl.compile_file(path), *found


def violations(constraints):
    return np.array([-min(c.lslack(), c.uslack(), 0) for c in constraints])
