"""The probabilities of variables, from a DNF's own lines or from the file of `--weights`."""

import re
from fractions import Fraction

import numpy as np

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.formulas.dimacs import INTEGER, WEIGHT
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.sketches import F0Error
from f0beam.sketches.sets.universe import probability


def add_weight(weights: dict[int, Fraction], text: str) -> None:
    """`LITERAL WEIGHT [0]`. A negative literal gives its variable the complement."""
    fields = re.split("#", text)[0].replace(",", " ").split()
    if len(fields) < 2 or fields[2:] not in ([], ["0"]) or not INTEGER.fullmatch(fields[0]):
        raise F0Error("a weight is a variable and its probability, such as `w 1 2/3` or `w 1 0.75`")
    if re.search(r"\d\s+0,0\s*$", text):
        raise F0Error("write a weight with a decimal point, not a comma")
    literal, weight = int(fields[0]), probability(fields[1])
    weight = weight if literal > 0 else 1 - weight
    if not literal or abs(weights.setdefault(abs(literal), weight) - weight) > 1e-9 * min(
        weight, 1 - weight
    ):
        raise F0Error(f"variable {abs(literal)} has two weights" if literal else "0 is no variable")


def read_weights(file: File, encoding: str | None) -> dict[int, Fraction]:
    """A file of `[w] VARIABLE WEIGHT` lines, with `c` and `#` comments."""
    weights: dict[int, Fraction] = {}
    for number, line in Text(file, encoding).head():
        marked = WEIGHT.match(line)
        try:
            if marked or (line.strip() and line.split()[0] != "c" and line.lstrip()[0] != "#"):
                add_weight(weights, marked[1] if marked else line)
        except F0Error as error:
            raise BadInput.of(file.name, str(error), number) from None
    return weights


def unweighted(variables: np.ndarray, weights: frozenset[int]) -> str | None:
    """A warning, if any of these variables has no weight."""
    bare = np.setdiff1d(variables, list(weights))
    if not len(bare):
        return None
    return (
        f"variable {bare[0]} is used but has no weight, so it is taken as 1/2, as is any other such"
    )
