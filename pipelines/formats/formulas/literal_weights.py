"""The weights of a CNF's literals, in each form that counters have taken them."""

import functools
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from f0beam.pipelines.formats.formulas.dimacs import INTEGER, WEIGHT, check_declared
from f0beam.sketches import F0Error
from f0beam.sketches.sets.universe import signed_weight

# miniC2D's and PySDD's line. One with words in it is a remark.
IN_TURN = re.compile(r"\s*c\s+weights:?((?:\s+[+-]?\.?\d\S*)++)\s*$", re.IGNORECASE)
_REMARK = re.compile(r"\s(?:#|//|c\s)")
_ONE = Fraction(1)


class BadWeight(F0Error):
    """A fault of the line with this `text`."""

    def __init__(self, problem: str, text: str) -> None:
        super().__init__(f"{problem}: {text[:60]!r}", text)
        self.text = text


class Weights(NamedTuple):
    by_literal: dict[int, Fraction]
    warning: str | None = None


def read_literal_weights(lines: Sequence[str], variables: int, of_2020: bool) -> Weights:
    """In the competition's format `of_2020`, a literal without a line weighs 1. In Cachet's, a
    variable without one weighs 1/2. Else `Cnf` supplies what is missing."""
    given = _Given(variables)
    for line in lines:
        try:
            given.add(line)
        except F0Error as error:
            raise BadWeight(str(error), line) from None
    weights = given.weights
    if of_2020:
        bare = [-literal for literal in weights if -literal not in weights]
        return _completed(weights, bare, _ONE, "literal", "the format of 2020")
    for literal in given.minus_one:  # Cachet's sign for a variable that is not weighted
        if weights.get(-literal, -1) == -1:
            weights[literal] = weights[-literal] = _ONE
    if lines and all(map(_is_cachets, lines)):
        bare = [v for v in range(1, variables + 1) if v not in weights]
        return _completed(weights, bare, Fraction(1, 2), "variable", "Cachet")
    return Weights(weights)


def _completed(
    weights: dict[int, Fraction], bare: list[int], weight: Fraction, what: str, source: str
) -> Weights:
    if not bare:
        return Weights(weights)
    warning = (
        f"{what} {bare[0]} has no weight, so it is taken as {weight}, as in {source}; so is any "
        "other such"
    )
    return Weights(weights | dict.fromkeys(bare, weight), warning)


def _is_cachets(line: str) -> bool:
    """Its lines have no closing 0 and no negative literal."""
    words = line.split()
    return len(words) == 3 and words[0] == "w" and words[1][0] != "-"


class _Given:
    """The weights that lines state. `minus_one` lists the literals to which a `w` line gives -1."""

    def __init__(self, variables: int) -> None:
        self.weights: dict[int, Fraction] = {}
        self.minus_one: list[int] = []
        self._variables = variables
        self._number = functools.cache(signed_weight)  # most files repeat a few

    def add(self, line: str) -> None:
        if single := WEIGHT.match(line):
            literal = self._add_one(_REMARK.split(single[1])[0].split())
            if line.lstrip()[0] == "w" and self.weights[literal] == -1:
                self.minus_one.append(literal)
        elif in_turn := IN_TURN.match(line):
            self._add_all(in_turn[1].split())

    def _add_one(self, fields: list[str]) -> int:
        shaped = len(fields) >= 2 and fields[2:] in ([], ["0"]) and INTEGER.fullmatch(fields[0])
        if not shaped or not (literal := int(fields[0])):
            raise F0Error("a weight is a literal and its number, such as `c p weight -1 0.75 0`")
        check_declared(literal, self._variables)
        self._set(literal, fields[1])
        return literal

    def _add_all(self, numbers: list[str]) -> None:
        wanted = 2 * self._variables
        if len(numbers) < wanted or numbers[wanted:] not in ([], ["0"]):
            raise F0Error(
                f"`c weights` needs two numbers for each of {self._variables} variables, and has "
                f"{len(numbers)}"
            )
        for variable in range(1, self._variables + 1):
            self._set(variable, numbers[2 * variable - 2])
            self._set(-variable, numbers[2 * variable - 1])

    def _set(self, literal: int, text: str) -> None:
        weight = self._number(text)
        if literal in self.weights and self.weights[literal] != weight:
            raise F0Error(f"literal {literal} has two weights")
        self.weights[literal] = weight
