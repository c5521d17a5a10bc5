"""Results as a table, as text, in files and in plots. Nothing here prints."""
