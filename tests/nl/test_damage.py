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
    "SOS": TEXT.replace("scaling_factor", "sosno"),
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


@pytest.mark.parametrize(
    "data", [files.text_sample(), files.binary_sample()], ids=["text", "binary"]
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
