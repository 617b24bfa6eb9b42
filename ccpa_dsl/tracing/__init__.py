"""A Python function, run on symbolic arrays, becomes the text of a model."""
