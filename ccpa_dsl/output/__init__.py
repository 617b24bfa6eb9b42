"""Result files, summaries and the report."""
