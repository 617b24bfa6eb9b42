"""Files that are read for a problem: starting points."""
