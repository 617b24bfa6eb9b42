"""Files in and out: text in any common encoding, tables, results, and writes that are atomic."""
