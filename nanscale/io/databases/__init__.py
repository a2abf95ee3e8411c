"""SQLite, DuckDB and PostgreSQL behind one contract: run a query, and replace a table's rows."""
