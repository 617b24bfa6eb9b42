"""The compiled problem: all that the engine and the commands see of a model."""
