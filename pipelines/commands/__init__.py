"""One module for each group of `f0` commands. Each command takes the parsed arguments."""
