"""Typed array expressions: the form that every analysis and the code generator read."""
