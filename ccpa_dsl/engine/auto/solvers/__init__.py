"""The group solvers, one a file. Each is a function from a `Search` to its `Evidence`."""
