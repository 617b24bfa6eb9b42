"""Print kernel programs as a readable Python module that needs NumPy alone."""

from ccpa_dsl.codegen.numpy import equations as equations
from ccpa_dsl.codegen.numpy import linalg as linalg
from ccpa_dsl.codegen.numpy import recurrence as recurrence  # Each kind's module adds its spelling.
