"""The experiments of the paper: the CEC suites, a record of each run, tables and plots."""
