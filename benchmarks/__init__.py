"""Measurements of speed and memory, for Linux. Run one as `python -m benchmarks.NAME --help`."""
