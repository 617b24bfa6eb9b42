"""The functions and the result that a Python program sees."""
