"""The answer to a scenario, by Python's sets. It shares no code with the product."""

import collections
import datetime as dt
import functools
import ipaddress
import itertools
import math
import operator
import zoneinfo

from tester import expressions
from tester.expressions import FAILS, FILTERS
from tester.scenario import JUNK, OF_ADDRESSES, SET_FORMATS, TARGETS

REFUSED = "refused"
ALL = "(all)"  # a key that a subtotal rolls up
# Columns whose distinct values depend on how they are written, and one that only workbooks have.
UNCHECKED = ("at", "took", "more")
SIGNS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_UNITS = {"m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_EPOCH = dt.datetime(1970, 1, 1)
# `any` is too many addresses to list: it is the first 16 of a block, and one point for the rest.
_BLOCKS = {4: ipaddress.ip_network("10.0.0.0/28"), 6: ipaddress.ip_network("2001:db8::/124")}
_REST = {"rest of ipv4": 2**32 - 16, "rest of ipv6": 2**128 - 16}


def answer(scenario):
    """For each row of the output, by its keys: its count, the four parts of a comparison, or the
    steps of a funnel."""
    call = scenario.call
    if call.funnel:
        return _funnels(scenario)
    if call.command == "compare":
        return _compared(scenario)
    unions = _unions(scenario, scenario.rows, call.where)
    if unions == REFUSED:
        return REFUSED
    if call.fill:
        _fill(unions, call)
    if call.command == "retention":
        return _cohorts(unions)
    if call.cumulative:
        unions = _cumulative(unions)
    if call.subtotals:
        unions = unions | _subtotals(unions, call)
    sizes = {key: _size(union) for key, union in unions.items()}
    if call.target == "each" and not (sizes or call.by or call.window):
        return {(name,): 0 for name in _each_column(scenario)}
    return _with_total(scenario, sizes, 0)


def _subtotals(unions, call):
    names = [*key_names(call), *(["window", "window"] if call.window else [])]
    rolled = [name for name in dict.fromkeys(names) if name not in ("family", "column")]
    found = collections.defaultdict(set)
    for kept in range(len(rolled)):
        for key, union in unions.items():
            own = (ALL if n in rolled[kept:] else v for n, v in zip(names, key, strict=True))
            found[tuple(own)] |= union
    if rolled and not {"family", "column"} & set(names):
        found.setdefault((ALL,) * len(names), set())
    return found


def _each_column(scenario):
    call = scenario.call
    defined = expressions.definitions([*call.by, *scenario.tested])
    return ["note", *scenario.columns, *defined]


def sides_of(scenario):
    """The rows and the conditions of each side of a comparison."""
    call, rows = scenario.call, scenario.rows
    if call.sides:
        return [(rows, (*call.where, own)) for own in call.sides]
    return [(rows[0::2], call.where), (rows[1::2], call.where)]


def _compared(scenario):
    a, b = (_unions(scenario, rows, where) for rows, where in sides_of(scenario))
    if REFUSED in (a, b):
        return REFUSED
    found = {}
    for key in a.keys() | b.keys():
        ours, theirs = a[key], b[key]
        found[key] = tuple(map(_size, (ours | theirs, ours & theirs, ours - theirs, theirs - ours)))
    return _with_total(scenario, found, (0, 0, 0, 0))


def _funnels(scenario):
    steps = [_unions(scenario, rows, where) for rows, where in sides_of(scenario)]
    if REFUSED in steps:
        return REFUSED
    found = {}
    for key in set().union(*steps):
        passed = itertools.accumulate((step[key] for step in steps), operator.and_)
        found[key] = tuple(map(_size, passed))
    return _with_total(scenario, found, (0,) * len(steps))


def _with_total(scenario, found, zero):
    keyless = not (scenario.call.by or scenario.call.window or scenario.call.target in OF_ADDRESSES)
    return found or ({(): zero} if keyless else {})


def _size(union):
    return sum(math.prod(_REST.get(part, 1) for part in member) for member in union)


def _unions(scenario, rows, where):
    call, unions = scenario.call, collections.defaultdict(set)
    used = _each_column(scenario) if call.target == "each" else [*scenario.counted, *call.by]
    for row in rows:
        row = expressions.with_definitions(row, JUNK) | {"note": "n"}
        verdicts = [_meets(row, each, call) for each in where if each[0] != "family"]
        verdicts += [_passes(row, FILTERS[name]) for name in call.filters]
        if False in verdicts:
            continue
        if None in verdicts or any(row.get(name) in (JUNK, FAILS) for name in used):
            if call.skip_bad_rows:
                continue
            return REFUSED
        for part, members in _members(scenario, row).items():
            own = row | {"family": part, "column": part}
            if all(_meets(own, each, call) for each in where if each[0] == "family"):
                key = tuple(own[name] for name in key_names(call))
                for window, inside in _by_window(call, row, members):
                    unions[(*key, *window)] |= inside
    return unions


def key_names(call):
    family = ["family"] if call.target in OF_ADDRESSES else []
    column = ["column"] if call.target == "each" else []
    return list(dict.fromkeys([*column, *call.by, *family]))


def _passes(row, expression):
    value = expressions.value(expression, row, JUNK)
    return None if value == FAILS else bool(value)


def _meets(row, condition, call):
    """None if the cell is no value at all."""
    column, sign, value = condition
    cell = row[column]
    if cell is None:
        return False
    if cell in (JUNK, FAILS):
        return None
    if column == "host":
        cell, value = (ipaddress.get_mixed_type_key(ipaddress.ip_address(v)) for v in (cell, value))
    if column == "at" and type(value) is dt.date:
        zone = (call.window and call.zone) or "UTC"
        if sign in ("=", "!="):
            cell = cell.astimezone(zoneinfo.ZoneInfo(zone)).date()
        else:
            value = _first_reaching(dt.datetime.combine(value, dt.time()), zone)
    return SIGNS[sign](cell, value)


def _members(scenario, row):
    """By family of address or by column, or else under None: the tuples that the row adds to its
    key. A row that has no entry adds no key either."""
    call = scenario.call
    if call.target in SET_FORMATS:
        return _of_set_formats(scenario, row)
    values, ranges = TARGETS[call.target]
    if call.target == "each":
        return {name: {(row[name],)} - {(None,)} for name in _each_column(scenario)}
    if call.target == "tags":
        return {None: {(tag,) for tag in row["tags"] or ()}}
    value = tuple(row[name] for name in values)
    if call.ignore_case:
        value = tuple(part.casefold() if isinstance(part, str) else part for part in value)
    if not ranges:
        return {None: set() if None in value else {value}}
    if None in value:
        return {}
    if row[ranges[0][0]] is None:
        return {} if call.target in OF_ADDRESSES else {None: set()}
    if call.target in OF_ADDRESSES:
        return _of_addresses(scenario, row)
    sides = [_points(*(row[name] for name in each), half_open=call.half_open) for each in ranges]
    return {None: {(*value, *point) for point in itertools.product(*sides)}}


def _points(lo, hi, step=1, *, half_open):
    unit = {int: 1, dt.date: dt.timedelta(1), dt.datetime: dt.timedelta(0, 1)}[type(lo)]
    count = (hi - lo) // unit + (0 if half_open else 1)
    return [lo + place * unit for place in range(0, count, step)]


def _of_set_formats(scenario, row):
    if scenario.call.target == "ip":
        return _of_addresses(scenario, row)
    if scenario.call.target == "bed":
        return {None: {(row["chrom"], base) for base in range(row["lo"], row["hi"])}}
    points = itertools.product(*((v, -v) for v in range(1, 5)))
    return {None: {p for p in points if any(set(term) <= set(p) for term in row["dnf"] or ())}}


def _of_addresses(scenario, row):
    call, found = scenario.call, collections.defaultdict(set)
    if call.target == "addresses":
        lo, hi = ipaddress.ip_address(row["from"]), ipaddress.ip_address(row["to"])
        return {
            f"ipv{lo.version}": {(n,) for n in _points(int(lo), int(hi), half_open=call.half_open)}
        }
    if row["net"] == "any":
        nets = [other["net"] for other in scenario.rows if other["net"] not in (None, "any")]
        for version in {a.version for net in nets for a in _addresses(net)} or {4}:
            found[f"ipv{version}"] = {f"rest of ipv{version}", *_BLOCKS[version]}
    else:
        for address in _addresses(row["net"]):
            found[f"ipv{address.version}"].add(address)
    ports = [0]
    if call.target == "rules":
        ends = [part.split("-") for part in row["port"].split(",")]
        ports = [port for end in ends for port in range(int(end[0]), int(end[-1]) + 1)]
    return {family: set(itertools.product(own, ports)) for family, own in found.items()}


def _addresses(cell):
    for part in cell.split(","):
        if "-" in part:
            lo, hi = map(ipaddress.ip_address, part.split("-"))
            yield from (lo + place for place in range(int(hi) - int(lo) + 1))
        else:
            yield from ipaddress.ip_network(part)


def _by_window(call, row, members):
    if not call.window:
        return [((), members)]
    if not call.shares:
        time = row[call.time]
        windows = [(None, None)] if time is None else _windows_at(call, _as_instant(call, time))
        return [(window, members) for window in windows]
    found = collections.defaultdict(set)
    start = row["first" if call.target == "dates" else "since"]
    for window in [] if start is None else _windows_at(call, _as_instant(call, start)):
        found[window] = set()  # a span without a point still has the windows where it starts
    for member in members:
        for window in _windows_at(call, _as_instant(call, member[0])):
            found[window].add(member)
    return found.items()


def _as_instant(call, time):
    if type(time) is dt.date:
        return _first_reaching(dt.datetime.combine(time, dt.time()), call.zone or "UTC")
    return time


def _windows_at(call, instant):
    return [(a, b) for a, b in _grid(call, instant, instant) if a <= instant < b]


def _grid(call, first, last):
    """At least every window that holds an instant from `first` to `last`."""
    size, every, zone = call.window, call.every or call.window, call.zone or "UTC"
    size, every = (f"{12 * int(t[:-1])}mo" if t.endswith("y") else t for t in (size, every))
    if size.endswith("mo"):
        months = range(12 * first.year + first.month - 15, 12 * last.year + last.month + 2)
        starts = [month for month in months if month % int(every[:-2]) == 0]
        return [(_month(month, zone), _month(month + int(size[:-2]), zone)) for month in starts]
    size, step = (dt.timedelta(0, int(text[:-1]) * _UNITS[text[-1]]) for text in (size, every))
    origin = _EPOCH
    if every.endswith("w"):
        origin = dt.datetime(1970, 1, 4 if call.week_start else 5)  # a Sunday, or a Monday
    if step <= dt.timedelta(hours=1):  # such windows go by the zone's offset, not by its changes
        origin, zone = origin - first.astimezone(zoneinfo.ZoneInfo(zone)).utcoffset(), "UTC"
    margin = size + dt.timedelta(hours=6)
    numbers = [(t.replace(tzinfo=None) - origin) // step for t in (first - margin, last + margin)]
    starts = (origin + number * step for number in range(numbers[0], numbers[1] + 1))
    return [(_first_reaching(at, zone), _first_reaching(at + size, zone)) for at in starts]


def _month(number, zone):
    return _first_reaching(dt.datetime(number // 12, number % 12 + 1, 1), zone)


@functools.cache
def _first_reaching(local, zone):
    """The first instant at which the clocks show this time, or a later one."""
    instant = local.replace(tzinfo=dt.UTC) - dt.timedelta(hours=6)
    while instant.astimezone(zoneinfo.ZoneInfo(zone)).replace(tzinfo=None) < local:
        instant += dt.timedelta(minutes=10)
    return instant


def _fill(unions, call):
    starts = [key[-2] for key in unions if key[-2] is not None]
    if starts:
        first, last = min(starts), max(starts)
        windows = [(a, b) for a, b in _grid(call, first, last) if first <= a <= last and a < b]
        for series, window in itertools.product({key[:-2] for key in unions}, windows):
            unions.setdefault((*series, *window), set())


def _series(unions):
    """For each key but the window: its windows in order, with their unions."""
    found = collections.defaultdict(list)
    for key in sorted((key for key in unions if key[-2] is not None), key=lambda key: key[-2]):
        found[key[:-2]].append((key[-2:], unions[key]))
    return found


def _cumulative(unions):
    totals = dict(unions)
    for series, windows in _series(unions).items():
        so_far = set()
        for window, union in windows:
            totals[(*series, *window)] = so_far = so_far | union
    return totals


def _cohorts(unions):
    cells = {}
    for series, windows in _series(unions).items():
        seen = set()
        for place, ((cohort, _), union) in enumerate(windows):
            for (start, _), later in windows[place:]:
                cells[(*series, cohort, start)] = _size((union - seen) & later)
            seen |= union
    return cells
