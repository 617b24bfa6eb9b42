"""Kinds of node for square matrices."""
