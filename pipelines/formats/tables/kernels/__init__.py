"""Compiled loops over the bytes of binary tables."""
