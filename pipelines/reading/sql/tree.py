"""The tree that DuckDB's parser makes of an expression, and the columns that it names."""

import json
from collections.abc import Iterator
from typing import Any

from f0beam.pipelines.reading.sql import database
from f0beam.sketches.errors import F0Error

Node = dict[str, Any]
Path = tuple[str, ...]  # a name, and those that dots join to it
_SCHEMAS = ("main", "system", "pg_catalog")  # that may stand before the name of a function
_NOT_ONE = "it must be one expression, with no clause such as FROM, and no second statement"


def parse(text: str, zone: str | None) -> Node:
    """Raises unless the text is one expression, both as it stands and inside brackets. So it
    cannot reach out of the brackets that a query puts round it."""
    if "\0" in text or text.encode(errors="ignore").decode() != text:
        raise F0Error("it holds a NUL, or bytes that are not UTF-8")
    if not text.strip():
        raise F0Error("it is empty")
    if len(_selected(text, zone)) != 1:
        raise F0Error(_NOT_ONE)
    (node,) = _selected(bracketed(text), zone)
    return node


def bracketed(text: str) -> str:
    """The line break ends a comment."""
    return f"({text}\n)"


def _selected(text: str, zone: str | None) -> list[Node]:
    ((written,),) = database.fetch("SELECT json_serialize_sql(?)", f"SELECT {text}", zone)
    try:
        parsed = json.loads(written)
    except RecursionError:
        raise F0Error("it is nested too deeply") from None
    if parsed["error"] and parsed["error_type"] == "parser":
        raise F0Error(parsed["error_message"])
    if parsed["error"] or len(parsed["statements"]) != 1:
        raise F0Error(_NOT_ONE)
    select = parsed["statements"][0]["node"]
    clauses = ("where_clause", "group_sets", "having", "qualify", "sample", "modifiers")
    if select["type"] != "SELECT_NODE" or select["from_table"]["type"] != "EMPTY":
        raise F0Error(_NOT_ONE)
    if any(select.get(clause) for clause in clauses):
        raise F0Error(_NOT_ONE)
    return list(select["select_list"])


def folded(path: Path) -> Path:
    """DuckDB takes names as one if they differ only in the case of ASCII letters."""
    return tuple(name.encode().lower().decode() for name in path)


def nodes(root: Node) -> Iterator[tuple[Node, frozenset[Path]]]:
    """Each node, in the order of the text, with the parameters of the lambdas round it."""
    waiting: list[tuple[Any, frozenset[Path]]] = [(root, frozenset())]
    while waiting:
        part, parameters = waiting.pop()
        if isinstance(part, list):
            waiting += [(member, parameters) for member in reversed(part)]
        elif isinstance(part, dict):
            if "class" in part:
                yield part, parameters
            if part.get("syntax_type") == "LAMBDA_KEYWORD":  # an arrow is JSON's operator
                waiting.append((part["expr"], parameters | set(map(folded, paths(part["lhs"])))))
            else:
                waiting.append((list(part.values()), parameters))


def paths(root: Node) -> list[Path]:
    """The columns that it names, each once."""
    found = (column_path(node, parameters) for node, parameters in nodes(root))
    return list(dict.fromkeys(path for path in found if path))


def column_path(node: Node, parameters: frozenset[Path]) -> Path:
    """That of the column which the node names, if any. In `a.lower()` it is `a`."""
    path: Path = ()
    if node["class"] == "COLUMN_REF":
        path = tuple(node["column_names"])
    elif node["class"] == "FUNCTION":
        path = tuple(node["qualified_name"]["path"][:-1])
        if all(name in _SCHEMAS for name in folded(path)):
            path = ()
    return () if folded(path[:1]) in parameters else path


def numbers_compared(root: Node) -> Iterator[tuple[Path, str]]:
    """Each column that is tested for equality with a number, and that number as it is written."""
    for node, parameters in nodes(root):
        if node["class"] == "COMPARISON":
            sides = [node["left"], node["right"]]
        elif node["type"] in ("COMPARE_IN", "COMPARE_NOT_IN"):
            sides = node["children"]
        else:
            continue
        columns = [column_path(s, parameters) for s in sides if s["class"] == "COLUMN_REF"]
        literals = [side["literal"] for side in sides if "literal" in side]
        for literal in literals:
            if literal["kind"] in ("INTEGER", "NUMERIC"):
                yield from ((path, literal["text"]) for path in columns if path)
