"""Write a compiled model as a readable Python module that needs NumPy alone."""
