import json

import pytest

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.bench.records import Archive, Conditions


@pytest.fixture
def archive(tmp_path):
    archive = Archive(tmp_path, "cec2013")
    archive.prepare()
    return archive


@pytest.fixture
def saved(archive, make_record):
    archive.save(make_record([3.0, 2.0, 1 / 3]))
    return archive.path("cec2013/f04", "ccpa", 1)


def test_record_comes_back_exactly(archive, saved, make_record):
    assert archive.load() == [make_record([3.0, 2.0, 1 / 3])]


def test_error_at_a_count_never_looks_ahead(make_record):
    record = make_record([3.0, 2.0, 1.0])
    counts = [119_999, 120_000, 599_999, 600_000, 10**9]
    assert [record.error_at(count) for count in counts] == [1e20, 3.0, 3.0, 2.0, 1.0]


@pytest.mark.parametrize(
    ("budget", "milestones"),
    [
        (1000, (1000,)),
        (600_000, (120_000, 600_000)),
        (4_000_000, (120_000, 600_000, 3_000_000, 4_000_000)),
    ],
)
def test_milestones_end_at_the_budget(budget, milestones):
    assert Conditions("official", "paper", budget, None, None, "1").milestones == milestones


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "has version 2"),
        ({"version": "one"}, "damaged"),
        ({"format": "other"}, "damaged"),
        ({"history": []}, "damaged"),
        ({"history": [[1, None]]}, "damaged"),
        ({"conditions": {}}, "damaged"),
        ({"method": "other"}, "damaged"),
        ({"seed": 2}, "copy of the record"),
    ],
)
def test_unusable_record_is_refused_and_left_alone(archive, saved, change, cause):
    text = json.dumps(json.loads(saved.read_text()) | change)
    saved.write_text(text)
    with pytest.raises(ModelError, match=cause):
        archive.load()
    assert saved.read_text() == text


@pytest.mark.parametrize("text", ["", '{"format": "ccpa-b', "[]", "null"])
def test_text_that_is_no_record_is_refused(archive, saved, text):
    saved.write_text(text)
    with pytest.raises(ModelError, match="damaged"):
        archive.load()
