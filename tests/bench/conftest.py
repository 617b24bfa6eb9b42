import pytest

from ccpa_dsl.bench.records import Conditions, RunRecord


@pytest.fixture
def make_record():
    """Makes the record of a run whose error falls through `errors` at the three milestones."""

    def make(errors, seed=1, function="cec2013/f04", method="ccpa", data="official"):
        conditions = Conditions(data, "paper", 3_000_000, None, None, "0.1")
        history = [(1, 1e20), *zip(conditions.milestones, errors, strict=True)]
        fields = errors[-1], 3_000_000, "done", 2.0, 1.0, history, [0.1, 0.2]
        return RunRecord(function, method, seed, conditions, "digest", *fields)

    return make
