"""Derivatives of the functions of square matrices."""
