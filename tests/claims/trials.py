"""A model and a copy are solved, and each run is checked against the witness and the other's x."""

from dataclasses import dataclass

from tests.claims import copies, runs
from tests.claims.checker import false_claims
from tests.claims.exact import evaluate, number
from tests.claims.families import generate
from tests.claims.model import Draw

GAPS = 1e-3, 1e-6, 1e-9


@dataclass(frozen=True)
class Outcome:
    copy: str
    text: str
    gap: float | None
    status: str
    false_claims: list


def _in_units(x, old, new):
    return tuple(number(a) * b / c for a, b, c in zip(x, old.tolist(), new.tolist(), strict=True))


def compare(versions, results, witnesses):
    """The false claims of each run. The witnesses are points of the first version, best first."""
    for copy, run in zip(versions, results, strict=True):
        found = [(versions[0], point.x) for point in witnesses[:1]]
        found += [(c, r.x) for c, r in zip(versions, results, strict=True) if c is not copy and r.x]
        others = dict.fromkeys(_in_units(x, source.units, copy.units) for source, x in found)
        yield false_claims(copy.model, run, [evaluate(copy.model.formula, x) for x in others])


def trial(family, seed):
    """An Outcome for the model and for a copy. One is solved with a gap, and the other without."""
    model, draw = generate(family, seed), Draw(seed)
    versions = copies.original(model), draw.pick([copies.rescaled, copies.respelled])(model, draw)
    gaps = [None, draw.pick(GAPS)]
    draw.rng.shuffle(gaps)
    results = [runs.solve(c.model.text, seed, gap) for c, gap in zip(versions, gaps, strict=True)]
    claims = compare(versions, results, model.witnesses())
    return [
        Outcome(copy.name, copy.model.text, gap, run.status, false)
        for copy, gap, run, false in zip(versions, gaps, results, claims, strict=True)
    ]


def report(family, seed, outcome):
    """What is needed to repeat a run, and its false claims."""
    heading = f"# {family} {seed}, {outcome.copy}, seed={seed}, gap={outcome.gap}: {outcome.status}"
    claims = (f"# FALSE: {kind}: {evidence}" for kind, evidence in outcome.false_claims)
    return "\n".join([heading, *claims, outcome.text])
