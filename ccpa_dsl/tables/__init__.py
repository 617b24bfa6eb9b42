"""Reading users' text, tables and workbooks."""
