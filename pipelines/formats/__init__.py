"""One module for each format: from a file to batches of rows. No Beam here."""
