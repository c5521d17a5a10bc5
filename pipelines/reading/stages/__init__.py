"""Each stage takes a batch and returns one. It knows no format, and changes nothing in place."""
