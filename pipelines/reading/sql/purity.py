"""Refuses an expression whose value would depend on anything but its row."""

import functools
from collections.abc import Collection

from f0beam.pipelines.reading.sql import database, tree
from f0beam.pipelines.reading.sql.tree import Node
from f0beam.sketches.errors import F0Error

_ONE_ROW = "an expression sees one row"
_SAME_SKETCH = "the same rows must always give the same sketch"
_ALLOWED = (
    *("CONSTANT", "COLUMN_REF", "FUNCTION", "OPERATOR", "COMPARISON", "CONJUNCTION", "BETWEEN"),
    *("CASE", "CAST", "TYPE", "COLLATE", "LAMBDA"),
)
_REFUSED = {
    "SUBQUERY": f"a subquery could read another file or other rows, and {_ONE_ROW}; for a list, "
    "write x IN list, or [x FOR x IN list IF …]",
    "WINDOW": f"a window function takes many rows, as an aggregate does, and {_ONE_ROW}",
    "STAR": "name each column, in place of * or COLUMNS; --each-column counts them all",
}
_CLOCKS = ("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp")
# A time of day with a zone takes the offset that the zone has today.
_ZONED_TIMES = ("timetz", "time with time zone")
# DuckDB's catalog calls these consistent, or did so in some version. The last plans any query.
_UNSTEADY = ("current_localtime", "current_localtimestamp", "version", "json_serialize_plan")
_STEADY = ("error",)  # the catalog calls it volatile, so that it is never called early
_OVERLOADS = """
    SELECT function_name, function_type, stability, macro_definition FROM duckdb_functions()
    WHERE function_type <> ?"""

_Overload = tuple[str, str | None, str | None]  # its kind, its stability, and a macro's text


def check(root: Node, text: str, zone: str | None, macros: Collection[str] = ()) -> None:
    """`root` is the tree of the `text`, which may be the body of some `macros`, one inside the
    other."""
    for node, _ in tree.nodes(root):
        if node["class"] not in _ALLOWED:
            raise F0Error(_REFUSED.get(node["class"], "it may name only columns and constants"))
        if node["class"] == "COLUMN_REF":
            name = ".".join(node["column_names"]).lower()
            if name in _CLOCKS and f'"{name}"' not in text.lower():
                raise _not_deterministic(name)
        elif node["class"] == "TYPE" and node["type_name"].lower() in _ZONED_TIMES:
            raise _not_deterministic("TIMETZ, whose offset is today's,")
        elif node["class"] == "FUNCTION" and not node["is_operator"]:
            _check_call(node, zone, macros)


def _check_call(node: Node, zone: str | None, macros: Collection[str]) -> None:
    """A function that DuckDB does not know is left for it to refuse."""
    name = node["function_name"].lower()
    overloads = _catalog(zone).get(name, [])
    kinds = {kind for kind, _, _ in overloads}
    if name in ("unnest", "unlist"):
        raise F0Error(f"{name} makes several rows of one: define the list, and add --explode")
    if kinds & {"scalar", "macro"}:
        if "scalar" in kinds and not _is_steady(node, overloads):
            raise _not_deterministic(f"{name}()")
        for _, _, body in overloads:
            if body is not None and name not in macros:
                _check_macro(name, body, zone, macros)
    elif kinds & {"aggregate", "window"}:
        shown = name.removesuffix("_star")
        raise F0Error(f"{shown}() is an aggregate, which takes many rows, and {_ONE_ROW}")
    elif kinds:
        raise F0Error(f"{name}() could read another file or table, and {_ONE_ROW}")


def _check_macro(name: str, body: str, zone: str | None, macros: Collection[str]) -> None:
    try:
        check(tree.parse(body, zone), body, zone, [*macros, name])
    except F0Error as error:
        raise error if macros else F0Error(f"inside {name}(), {error}") from None


def _is_steady(node: Node, overloads: list[_Overload]) -> bool:
    """An overload that needs only the time zone counts as steady within a query, as `now` does.
    But such a function has a steady overload too, for times without a zone."""
    name = node["function_name"].lower()
    if name == "age":  # with one argument, the other is today
        return len(node["arguments"]) + bool(tree.column_path(node, frozenset())) > 1
    steady = any(stability == "CONSISTENT" for _, stability, _ in overloads)
    return name in _STEADY or (steady and name not in _UNSTEADY)


def _not_deterministic(what: str) -> F0Error:
    return F0Error(f"{what} is not deterministic, and {_SAME_SKETCH}")


@functools.cache
def _catalog(zone: str | None) -> dict[str, list[_Overload]]:
    found: dict[str, list[_Overload]] = {}
    for name, kind, stability, body in database.fetch(_OVERLOADS, "pragma", zone):
        found.setdefault(name.lower(), []).append((kind, stability, body))
    return found
