"""The exact bounds on how many items are marked, from a sample that was drawn without replacement.

Whole numbers are held as floats, since there may be 2⁶³ items. A table (a, b, c, d) has the marked
items in its first row (a, b), and those that were drawn in its first column (a, c).
"""

import math

from f0beam.sketches.kernels.jit import Floats, helper, kernel

_PRECISION = 1e-7  # the share by which a bound may be too wide
_MARGIN = 1e-6  # on the logarithm of a tail: far more than its error of rounding
_NEGLIGIBLE = 1e-12  # a term of a tail, beside the first


@helper
def _stirling_rest(n: float) -> float:
    """log(n!) − n·log(n) + n."""
    if n == 0:
        return 0.0
    if n >= 16:
        return 0.5 * math.log(2 * math.pi * n) + 1 / (12 * n) - 1 / (360 * n * n * n)
    product = 1.0
    for factor in range(1, int(n)):
        product *= factor / n
    return math.log(product) + n


@helper
def _cell_term(cell: float, mean: float, gap: float) -> float:
    """A cell's term in the logarithm of its table's chance. `gap` is `mean − cell`, which a
    subtraction would lose in a huge cell."""
    if cell == 0:
        return 0.0
    log_ratio = math.log(mean / cell) if 2 * mean < cell else math.log1p(gap / cell)
    return cell * log_ratio - _stirling_rest(cell)


@helper
def _log_chance(a: float, b: float, c: float, d: float) -> float:
    """Of this table, among those whose rows and columns have the same sums."""
    marked, plain = a + b, c + d
    drawn, left = a + c, b + d
    total = marked + plain
    excess = (a * d - b * c) / total
    found = _stirling_rest(marked) + _stirling_rest(plain) - _stirling_rest(total)
    found += _stirling_rest(drawn) + _stirling_rest(left)
    found += _cell_term(a, marked * drawn / total, -excess)
    found += _cell_term(b, marked * left / total, excess)
    found += _cell_term(c, plain * drawn / total, excess)
    return found + _cell_term(d, plain * left / total, -excess)


@helper
def _log_tail(a: float, b: float, c: float, d: float) -> float:
    """Of the chance that the first cell is `a` or more."""
    first = _log_chance(a, b, c, d)
    term = total = 1.0
    while term > _NEGLIGIBLE:
        term *= b * c / ((a + 1) * (d + 1))
        total += term
        a, d = a + 1, d + 1
        b, c = b - 1, c - 1
    return first + math.log(total)


@helper
def _is_unlikely(total: float, drawn: float, seen: float, chance: float, marked: float) -> bool:
    """Whether so many `marked` items make a count as far out as `seen` no likelier than
    `chance`."""
    a, b = seen, marked - seen
    c = drawn - seen
    d = max(total - marked - c, 0.0)
    if marked * drawn < seen * total:
        return _log_tail(a, b, c, d) + _MARGIN <= math.log(chance)
    return _log_tail(b, a, d, c) + _MARGIN <= math.log(chance)


@helper
def _edge(total: float, drawn: float, seen: float, chance: float, last: float) -> float:
    """The furthest number of marked items that is likely, from the estimate towards `last`."""
    likely = _whole(seen / drawn * total)
    step = _whole(2 * math.sqrt(seen + 1) * total / drawn)
    while True:
        unlikely = min(max(last, likely - step), likely + step)
        if _is_unlikely(total, drawn, seen, chance, unlikely):
            break
        if unlikely == last:
            return last
        likely = unlikely
        step *= 2
    while abs(unlikely - likely) > 1:
        if abs(unlikely - likely) <= _PRECISION * likely:
            return unlikely
        middle = _whole((likely + unlikely) / 2)
        if _is_unlikely(total, drawn, seen, chance, middle):
            unlikely = middle
        else:
            likely = middle
    return likely


@helper
def _whole(number: float) -> float:
    """The nearest whole number. From 2⁵² up, every float is one."""
    return float(int(number + 0.5)) if number < 2.0**52 else number


@kernel
def marked_bounds(total: float, drawn: float, seen: float, chance: float, out: Floats) -> None:
    """Of `total` items, some were `drawn`, and `seen` of those were marked. With fewer marked items
    than `out[0]`, or more than `out[1]`, that is no likelier than `chance`, which is under 1/2."""
    out[0] = _edge(total, drawn, seen, chance, seen)
    out[1] = _edge(total, drawn, seen, chance, total - (drawn - seen))
