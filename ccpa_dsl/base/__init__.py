"""Errors, limits, array types, records, halting and counted cost. It knows no model."""
