"""Tables whose log says which files and rows count: Delta, Iceberg and Spark's streaming output."""
