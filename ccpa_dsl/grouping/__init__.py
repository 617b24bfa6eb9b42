"""PAVG (section 2.2 of the paper): which variables interact, and why."""
