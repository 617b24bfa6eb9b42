"""The rules that link variables, as named data that an explanation can cite."""

from dataclasses import dataclass

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.nodes import Ref

NSEP = {
    "product": "a product with variables on both sides",
    "quotient": "a quotient with variables on both sides",
    "reciprocal": "a constant divided by an expression",
    "trigonometric": "sin, cos, sec or csc of an expression",
    "inverse-trigonometric": "an inverse trigonometric function of an expression",
    "power": "a power of an expression, other than 1 and the square root",
    "other": "an operation that the paper does not call monotone",
}
"""The paper's set N-Sep. Each row of the table of operations names its member, if any."""

SAFE = {
    "not-monotone": "a function that is not provably strictly monotone over the box",
    "mixed-signs": "a product whose factors do not provably keep their signs over the box",
    "shared": "a term that shares variables with another summand or factor",
    "too-deep": "a term nested under more monotone functions than the analysis follows",
    "constrained": "a nonlinear term of a model with constraints",
}

REASONS = NSEP | SAFE | {"constraint": "a constraint on these variables"}
RULE_NAMES = tuple(REASONS)


@dataclass(frozen=True)
class Linking:
    """Elements of one node, each of which links all the variables beneath it."""

    ref: Ref
    rules: Ints
    """For each element, its rule's position in RULE_NAMES."""
    places: Ints | None = None
    """For each element, its packed source span, where that is not the node's own."""

    @property
    def origins(self) -> Ints:
        return self.ref.node.origins(self.ref.index) if self.places is None else self.places
