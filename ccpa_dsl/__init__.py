"""Compile a formula into variable groups and NumPy kernels, then minimise it."""
