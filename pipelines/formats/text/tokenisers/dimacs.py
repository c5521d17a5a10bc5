"""The lines of literals in a DIMACS file."""

import numpy as np

from f0beam.pipelines.formats.text.tokenisers.lines import (
    NEWLINE,
    at,
    is_blank,
    is_digit,
    next_line,
    skip_blanks,
)
from f0beam.sketches.kernels.jit import Bytes, Ints, Ints2, kernel, signed

_PERCENT, _PLUS, _MINUS = 37, 43, 45


@kernel
def read_literals(
    data: Bytes, size: int, most: int, literals: Ints, used: int, starts: Ints, others: Ints2
) -> tuple[int, int, int, bool]:
    """Append to `literals[:used]`, an open row, and mark in `starts` where each 0 ends a row.

    A line that is not only literals of variables up to `most` adds nothing, and goes to `others` as
    (start, whether a row was open). Returns (literals, rows, others, whether `%` ended the file).
    """
    rows = skipped = position = 0
    starts[0] = 0
    while position < size:
        line, used_before, rows_before = position, used, rows
        position = skip_blanks(data, position)
        if at(data, position) == _PERCENT:
            return used, rows, skipped, True
        while at(data, position) != NEWLINE:
            negative = signed(at(data, position) == _MINUS)
            first = position = position + (negative | signed(at(data, position) == _PLUS))
            value = 0
            while is_digit(at(data, position)):
                value = 10 * value + at(data, position) - 48
                position += 1
            ended = is_blank(at(data, position)) or at(data, position) == NEWLINE
            if not (ended and 0 < position - first < 18 and negative <= value <= most):
                used, rows = used_before, rows_before
                others[skipped, 0], others[skipped, 1] = line, used > starts[rows]
                skipped += 1
                break
            if value:
                literals[np.uint64(used)] = value - 2 * negative * value
                used += 1
            else:
                rows += 1
                starts[rows] = used
            position = skip_blanks(data, position)
        position = next_line(data, position)
    return used, rows, skipped, False
