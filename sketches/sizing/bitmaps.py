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
_SUMMED = 4  # numbers of lost members that are bounded one by one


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
    cells = [(members * p, weight) for p, weight in cells]
    best, tilt, growth = 1.0, 0.0, 0.0
    for _ in range(40):  # Newton's method. Each tilt to the right side gives a bound.
        mass, overlap, k, f, kk, kf, ff = (registers * x for x in _tilted(cells, tilt, growth))
        exponent = mass - tilt * read - growth * members
        exponent += math.lgamma(members + 1) - members * math.log(members)
        bound = math.exp(min(exponent, 50)) * math.sqrt(2 / math.pi / (0.25 + overlap))
        if tilt * (read - members) > 0:
            if bound < 1e-18 or abs(bound / best - 1) < 0.01:
                return min(best, bound)
            best = min(best, bound)
        step = (read - f - kf / kk * (members - k)) / max(ff - kf * kf / kk, 1e-12)
        step = max(min(step, 1), -1)
        tilt, growth = tilt + step, growth + max(min((members - k - kf * step) / kk, 3), -3)
        if growth > 12:
            break
    return best


def _tilted(cells: list[tuple[float, float]], tilt: float, growth: float) -> list[float]:
    """Sums over one register's cells, where k members have the mass e^(tilt·f +
    growth·k)·mean^k/k!, and f is the weight if k > 0: the log of that mass, the overlap of k's law
    with that of k + 1, the means of k and f, and their three covariances."""
    rows = []
    for mean, weight in cells:
        mean *= math.exp(growth)
        boost, mode, some = tilt * weight, max(int(mean), 1), -math.expm1(-mean)
        odds = boost + mean + math.log(some)
        mass = max(odds, 0) + math.log1p(math.exp(-abs(odds)))
        filled, empty = math.exp(odds - mass), math.exp(-mass)
        one = math.exp(boost - mass) * mean if boost - mass < 700 else 1.0
        peak = (
            one
            if mode == 1
            else math.exp(boost + mode * math.log(mean) - math.lgamma(mode + 1) - mass)
        )
        k, f = filled * mean / some, filled * weight
        overlap = min(empty, one) + max(filled - peak, 0)
        rows.append(
            (mass, overlap, k, f, k * (1 + mean - k), k * empty * weight, f * empty * weight)
        )
    return list(map(math.fsum, zip(*rows, strict=True)))


def _by_fourth_moment(registers: int, members: int, read: float) -> float:
    """As `_by_association`, with a fourth power for the exponential: sharper near the mean."""
    mean = variance = third = fourth = 0.0  # the cumulants
    for p in _chances(registers):
        filled, weight = -math.expm1(members * math.log1p(-p)), read * p / -math.expm1(-read * p)
        spread = registers * filled * (1 - filled)
        mean += registers * filled * weight
        variance += spread * weight**2
        third += spread * (1 - 2 * filled) * weight**3
        fourth += spread * (1 - 6 * filled * (1 - filled)) * weight**4
    if (read - mean) * (read - members) <= 0:
        return 1.0
    shift = math.copysign(0.6 * math.sqrt(variance), read - mean)
    moment = fourth + 3 * variance**2 + 4 * shift * third + 6 * shift**2 * variance + shift**4
    return moment / (read - mean + shift) ** 4


def _colliding(registers: int, members: int, lost: int) -> float:
    """Bounds the chance that so many members fall in cells that others have filled."""
    if members < 2:
        return 0.0
    share = (members - 1) / 3 * (1 + 1e-9)  # the last level makes Σp² a hair more than 1/3m
    ways = math.lgamma(share + lost) - math.lgamma(share) - math.lgamma(lost + 1)
    return math.exp(min(ways + lost * math.log(members / 2 / registers), 0))


def _all_apart(registers: int, members: int) -> float:
    """Bounds the chance that no two of so many members share a cell."""
    if members < 2:
        return 1.0
    shares = [p * registers for p in _chances(registers)]
    squares = sum((members * share) ** 2 for share in shares) / (2 * registers)
    each = sum(share * math.exp((0.5 - members * share) / registers) for share in shares)
    return math.exp(min(squares + members * math.log(each), 0))


def _colliding_sharply(registers: int, members: int, lost: int) -> float:
    """As `_colliding`. Where just so many are lost, the members that they leave out are apart."""
    best, exactly = _colliding(registers, members, lost), 0.0
    for count in range(lost, lost + _SUMMED) if best < 1 else ():
        exactly += _colliding(registers, members, count) * _all_apart(
            registers, members - 2 * count
        )
        best = min(best, exactly + _colliding(registers, members, count + 1))
    return best


def _cannot_reach(registers: int, members: int, high: float) -> bool:
    return members / high + members / 2 / registers < 1


def failure(registers: int, members: int, epsilon: float, last: int | None = None) -> float:
    """Bounds the chance that the estimate, once rounded, is off by more than 1 + epsilon: for so
    many members, or for each count from there to the `last`, as a member never lowers it."""
    last = last or members
    low = math.ceil(last / (1 + epsilon)) - 0.5
    high = math.floor(members * (1 + epsilon)) + 0.5
    if not low < members <= last < high:
        return 1.0

    def tail(count: int, read: float) -> float:
        return min(_tail(registers, count, read), _by_fourth_moment(registers, count, read))

    under = _colliding_sharply(registers, members, math.ceil(members - low))
    under = min(under, tail(members, low)) if under > 1e-18 else under
    return under + (0.0 if _cannot_reach(registers, last, high) else tail(last, high))


def _sizing_failure(registers: int, members: int, epsilon: float, whole: bool) -> float:
    """A looser `failure`, which the stored format fixes. Unless `whole`, the edges are taken at
    their worst."""
    least, most = members / (1 + epsilon), members * (1 + epsilon)
    low, high = (
        (math.ceil(least) - 0.5, math.floor(most) + 0.5) if whole else (least + 0.5, most - 0.5)
    )
    if not low < members < high:
        return 1.0
    under = _colliding(registers, members, math.ceil(members - low))
    under = min(under, _tail(registers, members, low)) if under > 1e-18 else under
    over = 0.0 if _cannot_reach(registers, members, high) else _tail(registers, members, high)
    return under + over


def _counts(first: float, last: float) -> Iterator[int]:
    """Four to an octave, from the last down."""
    while last >= first:
        yield round(last)
        last /= 2**0.25


@functools.lru_cache(maxsize=64)
def sizes(epsilon: float, delta: float) -> tuple[int, int]:
    """(registers, the count below which the hashes themselves are kept). They hold a loose bound
    to 0.97 of delta on a grid of counts, which leaves `failure` under delta between them."""
    registers, allowed = 0.84 * math.log(2 / delta) / math.log1p(epsilon) ** 2, 0.97 * delta

    def holds(members: int) -> bool:
        return _sizing_failure(count, members, epsilon, whole=False) <= allowed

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
        if _sizing_failure(count, members, epsilon, whole=True) > delta:
            break
        safe = members
    return count, safe
