"""A sketch's bytes: our own format, and DataSketches' theta format."""
