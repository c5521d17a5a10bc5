"""The compact profile's mathematics: its estimator, and the sizes that keep the guarantee.

A cell is one level of one register, and takes a member with chance p. The estimate is the λ at
which the weights p/(1 − e^−λp) of the filled cells add up to 1, which is the likeliest.
docs/guarantees.md derives the bounds. As in `tails`, only `math` enters the sizes.
"""

import functools
import math
from collections.abc import Iterator, Sequence

from f0beam.sketches.kernels.bitmaps import LEVELS, MOST_REGISTERS

_FEWEST_LISTED = 8  # so many hashes are kept whole in any case: they cost little, and are exact
_SCANNED = 256


def _chances(registers: int) -> list[float]:
    return [2.0 ** -min(level + 1, LEVELS - 1) / registers for level in range(LEVELS)]


def likeliest(counts: Sequence[int], registers: int) -> float:
    """The size, from the filled cells of each level. Newton's method rises to it from below."""
    levels = [(count, p) for count, p in zip(counts, _chances(registers), strict=True) if count]
    if sum(counts) == registers * LEVELS:
        return 2.0**63
    full = next(level for level, count in enumerate(counts) if count < registers)
    size = float(sum(counts))
    for _ in range(200 + full):
        total = slope = 0.0
        for count, p in levels:
            weight = p / -math.expm1(-size * p)
            total, slope = total + count * weight, slope + count * weight * (weight - p)
        size += (step := (total - 1) / slope)
        if step < 1e-10 * size:
            break
    return size


def _tail(registers: int, members: int, read: float) -> float:
    """Bounds the chance that so many members are read as `read` or further out."""
    chances = _chances(registers)
    cells = [(p, read * p / -math.expm1(-read * p)) for p in chances]  # weights, in members
    return min(
        _by_association(cells, registers, members, read),
        _given_the_total(cells, registers, members, read),
    )


def _by_association(
    cells: list[tuple[float, float]], registers: int, members: int, read: float
) -> float:
    """Chernoff's bound, as for independent cells. It is sharp at large counts."""
    terms = [(math.exp(members * math.log1p(-p)), weight) for p, weight in cells]
    gap = read - registers * sum((1 - empty) * weight for empty, weight in terms)
    if gap * (read - members) <= 0:
        return 1.0
    tilt = gap / (registers * sum(empty * (1 - empty) * weight**2 for empty, weight in terms))
    tilt = max(min(tilt, 500 / cells[0][1]), -500 / cells[0][1])
    logs = (
        math.log1p((1 - empty) * math.expm1(tilt * w))
        if empty > 1e-9
        else math.log(empty + (1 - empty) * math.exp(tilt * w))
        for empty, w in terms
    )
    return math.exp(min(registers * sum(logs) - tilt * read, 0))


def _given_the_total(
    cells: list[tuple[float, float]], registers: int, members: int, read: float
) -> float:
    """Chernoff's bound for Poisson cells whose total is known. It is sharp at small counts."""
    if members > 16 * registers or read > 32 * registers:
        return 1.0
    side, best, growth = 1 if read > members else -1, 1.0, 0.0
    cells = [(members * p, weight) for p, weight in cells]
    variance = registers * sum(math.exp(-mean) * -math.expm1(-mean) * w * w for mean, w in cells)
    start = min(abs(read - members) / max(variance - members, 1e-9), 4.0)
    for tilt in (side * start * factor for factor in (0.35, 0.6, 1.0)):
        growth = -tilt
        for _ in range(12):  # any tilt gives a bound; the best leaves the total's mean as it is
            moments, mean, spread, overlap = _tilted(cells, tilt, growth)
            if abs(step := (members / registers - mean) / spread) < 0.01 / math.sqrt(members):
                break
            growth += max(min(step, 1), -1)
        else:
            continue
        exponent = registers * moments - tilt * read - growth * members
        exponent += math.lgamma(members + 1) - members * math.log(members)
        best = min(
            best,
            math.exp(min(exponent, 50)) * math.sqrt(2 / math.pi / (0.25 + registers * overlap)),
        )
    return best


def _tilted(cells: list[tuple[float, float]], tilt: float, growth: float) -> list[float]:
    """Over one register's cells, where k members weigh e^(tilt·weight·[k > 0] +
    growth·k)·mean^k/k!: the sums of the log of that mass, of k's mean and variance, and of its
    law's overlap with k + 1's."""
    sums = [0.0] * 4
    for mean, weight in cells:
        mean *= math.exp(growth)
        boost, mode = tilt * weight, max(int(mean), 1)
        log_filled = boost + mean + math.log(-math.expm1(-mean))
        log_mass = max(log_filled, 0) + math.log1p(math.exp(-abs(log_filled)))
        filled = math.exp(log_filled - log_mass)
        first = filled * mean / -math.expm1(-mean)
        one, peak = (
            math.exp(boost + k * math.log(mean) - math.lgamma(k + 1) - log_mass) for k in (1, mode)
        )
        overlap = min(1 - filled, one) + max(filled - peak, 0)
        for place, part in enumerate((log_mass, first, first * (1 + mean - first), overlap)):
            sums[place] += part
    return sums


def failure(registers: int, members: int, epsilon: float, whole: bool = True) -> float:
    """Bounds the chance that the estimate, once rounded, is off by more than 1 + epsilon. Unless
    `whole`, the edges are taken at their worst, so that the bound changes smoothly."""
    least, most = members / (1 + epsilon), members * (1 + epsilon)
    low, high = (
        (math.ceil(least) - 0.5, math.floor(most) + 0.5) if whole else (least + 0.5, most - 0.5)
    )
    if not low < members < high:
        return 1.0
    lost, pairs = math.ceil(members - low), members * (members - 1) / 2 / registers
    colliding = (
        math.exp(min(lost * math.log(pairs / 2) - math.lgamma(lost + 1), 1)) * 2 / 3
        if pairs
        else 0.0
    )
    under = colliding if lost == 1 else min(colliding, _tail(registers, members, low))
    over = 0.0 if members / high + members / 2 / registers < 1 else _tail(registers, members, high)
    return under + over


def _counts(first: float, last: float) -> Iterator[int]:
    """Four to an octave, from the last down."""
    while last >= first:
        yield round(last)
        last /= 2**0.25


@functools.lru_cache(maxsize=64)
def sizes(epsilon: float, delta: float) -> tuple[int, int]:
    """(registers, the count below which the hashes themselves are kept). The bound is held to 0.97
    of delta on a grid of counts; past 32 a register it repeats with each octave."""
    registers, allowed = 0.84 * math.log(2 / delta) / math.log1p(epsilon) ** 2, 0.97 * delta

    def holds(members: int) -> bool:
        return failure(count, members, epsilon, whole=False) <= allowed

    while (count := 8 * math.ceil(registers / 8)) <= MOST_REGISTERS:
        if all(map(holds, _counts(max(count / 2, 16 / epsilon), max(64 * count, 32 / epsilon)))):
            break
        registers = count * 1.01
    else:
        return count, 0
    safe = round(max(count / 2, 16 / epsilon))
    for members in _counts(_FEWEST_LISTED, safe):
        if not holds(members):
            break
        safe = members
    for members in range(safe - 1, max(safe - _SCANNED, _FEWEST_LISTED), -1):
        if failure(count, members, epsilon) > delta:
            break
        safe = members
    return count, safe
