import math

import pytest

from ccpa_dsl.output.report.wording import rounded


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (21.06612, 0.2049, ("21.07", "0.20")),
        (238.942, 0.0996, ("238.94", "0.10")),
        (-0.0004, 0.3, ("0.00", "0.30")),
        (6181.346, 233.1, ("6180", "230")),
        (5.6177717e-9, 6.1124e-9, ("5.6e-09", "6.1e-09")),
        (6.02214e23, 1.23e20, ("6.0221e+23", "0.0012e+23")),
        (1.0, 0.0, ("1", "0")),
        (1 / 3, 1e-17, ("0.3333333333", "1e-17")),
        (0.0, 0.0, ("0", "0")),
        (1 / 3, math.nan, ("0.3333333333", "")),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_supports(value, error, shown):
    assert rounded(value, error) == shown
