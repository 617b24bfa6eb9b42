"""Exact derivatives, as new graphs, from one table of rules."""

from ccpa_dsl.autodiff import equations as equations
from ccpa_dsl.autodiff import linalg as linalg
from ccpa_dsl.autodiff import recurrence as recurrence  # Each kind's module adds its rule.
