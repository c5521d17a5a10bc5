"""The expressions that a call may have: each in SQL, and its meaning in Python."""

from collections.abc import Callable
from typing import NamedTuple

FAILS = "fails"  # the value for a row on which an expression fails


class Expression(NamedTuple):
    sql: str
    reads: tuple
    value: Callable


def _band(size):
    return None if size is None else "big" if size > 5 else "small"


def _either(*truths):
    return True if True in truths else None if None in truths else False


def _quotient(size):
    return None if size is None else FAILS if size == 0 else int(12 / size)


DEFINITIONS = {
    "band": Expression(
        "CASE WHEN size > 5 THEN 'big' WHEN size <= 5 THEN 'small' END", ("size",), _band
    ),
    "label": Expression(
        "concat(band, '/', upper(shop))",
        ("band", "shop"),
        lambda band, shop: f"{band or ''}/{(shop or '').upper()}",
    ),
    "share": Expression("12 // size", ("size",), _quotient),
    "person": Expression("coalesce(user, shop)", ("user", "shop"), lambda a, b: a or b),
    "cents": Expression(
        "coalesce(price, 0) * 100", ("price",), lambda price: float(price or 0) * 100
    ),
}
FILTERS = {
    "listed": Expression(
        "shop NOT IN ('south', 'x=y')", ("shop",), lambda shop: shop in ("north", "a/b")
    ),
    "pattern": Expression(
        "version LIKE '%1%'", ("version",), lambda version: "1" in (version or "")
    ),
    "either": Expression(
        "flag OR size > 2",
        ("flag", "size"),
        lambda flag, size: _either(flag, None if size is None else size > 2),
    ),
    "absent": Expression(
        "price IS NULL OR price < 3", ("price",), lambda price: price is None or price < 3
    ),
    "weekday": Expression(
        "isodow(day) < 7", ("day",), lambda day: day is not None and day.isoweekday() < 7
    ),
    "odd": Expression("id % 2 <> 0", ("id",), lambda id: id is not None and id % 2 == 1),
    "defined": Expression("share > 1", ("share",), lambda share: (share or 0) > 1),
}


def sources(names):
    """The columns of the table that these columns or filters are made of."""
    found = []
    for name in names:
        expression = DEFINITIONS.get(name) or FILTERS.get(name)
        found += sources(expression.reads) if expression else [name]
    return list(dict.fromkeys(found))


def definitions(names):
    """Those that these columns or filters need, each after those that it needs."""
    found = []
    for name in names:
        expression = DEFINITIONS.get(name) or FILTERS.get(name)
        found += definitions(expression.reads) if expression else []
        found += [name] if name in DEFINITIONS else []
    return list(dict.fromkeys(found))


def value(expression, row, junk):
    cells = [row[name] for name in expression.reads]
    return FAILS if junk in cells or FAILS in cells else expression.value(*cells)


def with_definitions(row, junk):
    row = dict(row)
    for name, expression in DEFINITIONS.items():
        row[name] = value(expression, row, junk)
    return row
