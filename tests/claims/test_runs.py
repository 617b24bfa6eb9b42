"""No claim of a whole run is false, on random models. benchmarks/claims.py tries many more."""

import pytest

from tests.claims.families import FAMILIES
from tests.claims.trials import report, trial
from tests.support.effort import scaled

MODELS = 24
FAIR_SHARE = 1 / 4
"""Of runs that say `optimal`. It leaves room for models that have no optimum or no known proof."""


@pytest.mark.parametrize("family", FAMILIES)
def test_no_claim_is_false(family):
    outcomes = [(seed, one) for seed in range(scaled(MODELS)) for one in trial(family, seed)]
    reports = [report(family, seed, one) for seed, one in outcomes if one.false_claims]
    assert not reports, "\n\n".join(reports)
    assert sum(one.status == "optimal" for _, one in outcomes) >= FAIR_SHARE * len(outcomes) > 0
