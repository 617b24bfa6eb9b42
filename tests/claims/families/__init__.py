"""Seeded generators of small models, in families that are hard for a proof in different ways."""

from zlib import crc32

from tests.claims.families import (
    big_m,
    chains,
    coupled,
    domains,
    matrices,
    negative_bases,
    recurrences,
    units,
)
from tests.claims.model import Draw

FAMILIES = {
    module.__name__.rpartition(".")[2]: module.GENERATORS
    for module in (recurrences, units, big_m, domains, negative_bases, chains, coupled, matrices)
}


def generate(family, seed):
    """Consecutive seeds take a family's generators in turn."""
    generators = FAMILIES[family]
    return generators[seed % len(generators)](Draw([crc32(family.encode()), seed]))
