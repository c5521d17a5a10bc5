"""One call of a command, from its arguments to its results, for `f0` and for Python alike."""
