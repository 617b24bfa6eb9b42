"""What is not supported is refused by name, and a damaged file gets an error and nothing else."""

from contextlib import suppress

import numpy as np
import pytest

from ccpa_dsl import ModelError
from ccpa_dsl.base import limits
from ccpa_dsl.frontend.nl import read_model
from tests.nl import files

TEXT = files.text_sample().decode()

FAULTS = {
    "imported functions": TEXT.replace(" 0 0 0 1\n", " 0 1 0 1\n"),
    "complementarity": TEXT.replace("120.0", "5 1 2"),
    "complementarity constraints": TEXT.replace(
        "0 0\n 0 0\n 0 0\n", "0 0\n 0 0 1 0 0 0\n 0 0\n", 1
    ),
    "logical constraints": TEXT.replace(" 3 2 1 0 0\n", " 3 2 1 0 0 1\n"),
    "no variable 7": TEXT.replace("scaling_factor\n0", "sosno\n7"),
    "alldiff": files.objective_file("o74 2 v0 v1"),
    "not an .nl file": "var x in [0, 1]\n",
    "empty": "",
    "no operator 99": files.objective_file("o99 v0"),
    "no variable 2": files.objective_file("v2"),
    "before it is defined": TEXT.replace("o2\nv0", "o2\nv3"),
    "comes twice": TEXT.replace("C1", "C0"),
    "`C1` is missing": TEXT.replace("C1\ns0\n", ""),
    "finite number": files.objective_file("nnan"),
    "expected a number": files.objective_file("n1_0"),
    "comes to nan": files.objective_file("o0 v0 o43 n-1"),
    "division by the constant 0": files.objective_file("o3 v0 n0"),
    "no value of x\\[3\\]": TEXT.replace("00.5 3.5", "00.5 0.75"),
    "announces 1,000,004": TEXT.replace(" 3 2 1", " 1000000 2 1"),
    "limit of 20,000,000": TEXT.replace(" 3 2 1", " 30000000 2 1"),
    "do not fit together": TEXT.replace(" 0 1 0 0 0\n", " 0 4 0 0 0\n"),
    "inside one another": files.objective_file("o41 " * (limits.NESTING + 1) + "v0"),
}


def read(folder, data):
    path = folder / "model.nl"
    path.write_bytes(data)
    return read_model(path)


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(tmp_path, message):
    with pytest.raises(ModelError, match=message) as caught:
        read(tmp_path, FAULTS[message].encode())
    assert caught.value.file.endswith("model.nl")


def test_an_error_gives_its_line(tmp_path):
    with pytest.raises(ModelError) as caught:
        read(tmp_path, TEXT.replace("o44", "o4.4").encode())
    assert caught.value.line == TEXT.splitlines().index("o44") + 1


LINE_FAULTS = [
    ("o44", "o44 1", "unexpected `1`", 0),
    ("0 1.0", "0", "line ends too early", 0),
    ("0 1.0", "0 1.0.0", "expected a number, not `1.0.0`", 0),
    ("l7", "l" + "9" * 20, "expected a whole number", 0),
    ("l7", "7", "a number, a variable or an operator, not '7'", 0),
    ("3", "0", "count of at least 1", 0),
    ("3", "9" * 17, "a number, a variable or an operator, not 'C'", 5),
    ("x1", "x2", "expected a whole number, not `r`", 2),
    ("x1", "x0", "letter of a segment, not '1'", 1),
    ("J1 2", "J1 " + "9" * 17, "file ends too early", 2),
    ("20.0", "2nan", "a bound is NaN", 0),
    ("20.0", "7 1", "a kind of bound, 0 to 4, not '7'", 0),
    ("V3 1 0", "V2 1 0", "not a defined variable", 0),
    ("l7", "o54\n3\no43\nv0\no43\no1\nn1\nn1\no43\nn2", "comes to -inf", 7),
]


@pytest.mark.parametrize(("old", "new", "message", "further"), LINE_FAULTS)
def test_each_fault_is_found_on_its_line(tmp_path, old, new, message, further):
    with pytest.raises(ModelError, match=message) as caught:
        read(tmp_path, TEXT.replace(f"\n{old}\n", f"\n{new}\n").encode())
    assert caught.value.line == TEXT.splitlines().index(old) + 1 + further


def test_the_first_of_several_faults_is_named(tmp_path):
    with pytest.raises(ModelError, match="comes twice"):
        read(tmp_path, TEXT.replace("C1", "C0").replace("0.25", "?").encode())


def test_a_binary_error_gives_its_byte(tmp_path):
    data = files.binary_sample(records=[("o", 99) if r == ("o", 44) else r for r in files.RECORDS])
    byte = data.index(b"oc\0\0\0") + 5
    with pytest.raises(ModelError, match=f"no operator 99 \\(at byte {byte}\\)"):
        read(tmp_path, data)


def test_operations_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "INLINED_SIZE", 2)
    with pytest.raises(ModelError, match="limit of 2 operations"):
        read(tmp_path, files.objective_file("o41 o41 o41 o41 v0").encode())


def test_definitions_do_not_count_as_nesting(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "NESTING", 20)
    chain = "".join(f"V{i + 1} 0 0\no41\nv{i}\n" for i in range(20))
    model = read(tmp_path, f"{files.header(1, defined=20)}{chain}O0 0\nv20\nb\n3\n".encode())
    assert not model.objective.is_constant


def test_only_the_variables_of_an_expression_may_be_left_out_of_the_linear_terms(tmp_path):
    with pytest.raises(ModelError, match="announces 5 linear terms, but 2 follow"):
        read(tmp_path, files.SCIP_STYLE.replace("J1 2\n1 1\n", "J1 1\n").encode())


@pytest.mark.parametrize(
    "data",
    [files.text_sample(), files.binary_sample(), files.SCIP_STYLE.encode()],
    ids=["text", "binary", "SCIP"],
)
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, data):
    for length in range(len(data)):
        with pytest.raises(ModelError):
            read(tmp_path, data[:length])


@pytest.mark.filterwarnings("ignore::ccpa_dsl.ModelWarning")
@pytest.mark.parametrize(
    "data", [files.text_sample(), files.binary_sample()], ids=["text", "binary"]
)
def test_random_damage_raises_nothing_else(tmp_path, data):
    rng, accepted = np.random.default_rng(0), 0
    pieces = [
        b"",
        b"\n",
        b"-",
        b"9" * 20,
        b"e999",
        b"\xff\xff\xff\x7f",
        b"o",
        b"v",
        b"\xb2",
        b"0",
        b"5",
    ]
    for _ in range(600):
        at, other = rng.integers(len(data), size=2)
        new = (pieces[rng.integers(len(pieces))], rng.bytes(1), data[other : other + 8])
        damaged = data[:at] + new[rng.integers(3)] + data[at + rng.integers(3) :]
        with suppress(ModelError):
            model = read(tmp_path, damaged)
            assert (model.domain.lower <= model.domain.upper).all()
            accepted += 1
            if accepted % 8 == 0:
                assert files.compiled_file(tmp_path, damaged).size == len(model.domain.lower)
    assert 8 < accepted < 300
