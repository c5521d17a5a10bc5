"""Compiled loops over plain arrays. Their callers own every buffer and check every size."""
