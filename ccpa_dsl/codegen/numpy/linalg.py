"""The functions of square matrices in NumPy."""
