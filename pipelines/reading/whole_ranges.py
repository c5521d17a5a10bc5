"""Cells that each hold a whole range: a CIDR block, `80-443`, one value, `any`, or several."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import addresses, cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.sketches import Field

ANY = ("any", "*", "all")
_NUMBER = r"\s*([+-]?\d+(?:\.0*)?)\s*"
_BETWEEN = re.compile(rf"{_NUMBER}(?:-|–|:|\.\.){_NUMBER}", re.ASCII)
_BEYOND = re.compile(rf"([<>]=?){_NUMBER}", re.ASCII)


class Ends(NamedTuple):
    """`family` is "" for numbers, and for `any` address."""

    family: str
    first: int
    last: int


def kind_of(column: pa.Array) -> str | None:
    """What most cells hold: "ip", "integer" or "text". It is None if no cell says."""
    votes = {"ip": 0, "integer": 0, "text": 0}
    for cell in column.drop_null()[:2000].to_pylist():
        part = cell.partition(",")[0].strip()
        if re.match(r"\d+\.\d+\.\d+\.\d+|[\da-fA-F]*:[\da-fA-F]*:", part):
            votes["ip"] += 1
        elif (
            _BETWEEN.fullmatch(part)
            or _BEYOND.fullmatch(part)
            or cells.whole_number(part) is not None
        ):
            votes["integer"] += 1
        elif part and part.lower() not in ANY:
            votes["text"] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def address_ends(text: str) -> Ends:
    if text[:1] == "!":
        raise ValueError("an exclusion (!) cannot be counted")
    return Ends("", 0, -1) if text.lower() in ANY else Ends(*addresses.addresses(text))


def integer_ends(text: str, field: Field, sized: bool) -> Ends:
    """`sized` says that the user gave the field's width, without which `any` means nothing."""
    least, most = -field.bias, (1 << field.width) - 1 - field.bias
    beyond = _BEYOND.fullmatch(text)
    if text.lower() in ANY or beyond:
        if not sized:
            raise ValueError("it has no end of its own: say how wide the field is, as in --bits 16")
        if beyond is None:
            return Ends("", least, most)
        sign, bound = beyond[1], int(beyond[2].partition(".")[0])
        if sign.startswith("<"):
            return Ends("", least, bound if sign == "<=" else bound - 1)
        return Ends("", bound if sign == ">=" else bound + 1, most)
    found = _BETWEEN.fullmatch(text)
    first, last = map(cells.whole_number, found.groups() if found else (text, text))
    if first is None or last is None:
        raise ValueError(
            "an exclusion (!) cannot be counted"
            if text[:1] == "!"
            else "this is not a number, a range like 80-443, or any"
        )
    return Ends("", first, last)


def read_cells(
    column: pa.Array, read: Callable[[str], Ends]
) -> tuple[np.ndarray, list[Ends], Faults]:
    """(the row of each range, the ranges, what is wrong by row), of a column without nulls. A cell
    may list ranges with commas."""

    def parts(cell: str) -> list[Ends] | str:
        try:
            if re.fullmatch(r"\d{1,3}(,\d{3})+", cell) and ",0" in cell:
                raise ValueError("write a number without commas")
            return [read(part.strip()) for part in cell.split(",")]
        except ValueError as error:
            return f"{cell[:60]!r}: {error}"

    return _by_row(column, parts)


def read_pairs(first: pa.Array, last: pa.Array) -> tuple[np.ndarray, list[Ends], Faults]:
    """As `read_cells`, of a column of first addresses and one of last ones."""

    def pair(both: str) -> list[Ends] | str:
        lo, _, hi = both.partition("\0")
        try:
            return [Ends(*addresses.between(lo, hi))]
        except ValueError as error:
            return f"{lo[:60]!r} to {hi[:60]!r}: {error}"

    return _by_row(pc.binary_join_element_wise(first, last, "\0"), pair)


def _by_row(
    column: pa.Array, read: Callable[[str], list[Ends] | str]
) -> tuple[np.ndarray, list[Ends], Faults]:
    """`read` gives a cell's ranges, or what is wrong with it."""
    results, places = cells.each_distinct(column, read)
    rows: list[int] = []
    ends: list[Ends] = []
    faults: Faults = {}
    for row, place in enumerate(places.tolist()):
        found = results[place] or []
        if isinstance(found, str):
            faults[row] = found
        else:
            rows += [row] * len(found)
            ends += found
    return np.array(rows, np.int64), ends, faults
