"""Sizes of memory, as people write them."""

import re


def size(text: str) -> int:
    """Bytes, from 500M or 4GiB; a bare number is megabytes, as solvers take it."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])i?b?)?", text.lower())
    if not found or not float(found[1]):
        raise ValueError
    return int(float(found[1]) * 1024 ** (1 + "kmgt".index(found[2] or "m")))
