"""The engine: minimises a compiled problem, in rounds that can be shared out and resumed."""
