"""Formats in which each row is a set: addresses, genome intervals, and sets in JSON."""
