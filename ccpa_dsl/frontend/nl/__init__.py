"""AMPL's .nl files, text and binary: bytes -> records -> trees -> scalar operations -> arrays.

Every stage works on all the records, or all like operations, at once.
The format is read as Pyomo's `repn/plugins/nl_writer.py`, SCIP and AMPL itself write it.
"""

from ccpa_dsl.frontend.nl.model import EmptyBoundsError, read_header, read_model

__all__ = ["EmptyBoundsError", "read_header", "read_model"]
