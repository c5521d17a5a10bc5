"""The SQL of `--filter` and `--define`, which DuckDB parses and evaluates."""
