"""How many examples a property gets. Set CCPA_EFFORT=20 for twenty times as many."""

import os

from hypothesis import settings


def scaled(count):
    return round(count * float(os.environ.get("CCPA_EFFORT", 1)))


def examples(count):
    return settings(max_examples=scaled(count))
