"""One `--filter` or `--define`, checked as far as it can be without the files."""

import re
from dataclasses import dataclass

from f0beam.pipelines.reading.sql import purity, tree
from f0beam.pipelines.reading.sql.tree import Path
from f0beam.sketches.errors import F0Error

_NOT_A_NAME = re.compile(r"""[\0('"]|[<>!:]$""")
_SHOWN = 60


@dataclass(frozen=True)
class Expression:
    """A definition has the `name` of its column, and a filter has none. `paths` are the columns
    that the text names, and `numbers` the literals that some of those are compared with. It is
    `compound` if it has AND or OR."""

    name: str | None
    text: str
    paths: tuple[Path, ...] = ()
    numbers: tuple[tuple[Path, str], ...] = ()
    compound: bool = False

    @staticmethod
    def of_filter(text: str, zone: str | None) -> "Expression":
        return Expression(None, text)._parsed(zone)

    @staticmethod
    def of_definition(text: str, zone: str | None) -> "Expression":
        name, equals, sql = text.partition("=")
        name = name.strip()
        if not name or not equals or _NOT_A_NAME.search(name):
            raise F0Error(f"--define takes NAME=SQL, as in 'mail=lower(address)'; not {text!r}")
        return Expression(name, sql)._parsed(zone)

    def _parsed(self, zone: str | None) -> "Expression":
        try:
            root = tree.parse(self.text, zone)
            purity.check(root, self.text, zone)
        except F0Error as error:
            raise self.fail(str(error)) from None
        numbers = tuple(tree.numbers_compared(root))
        compound = any(node["class"] == "CONJUNCTION" for node, _ in tree.nodes(root))
        return Expression(self.name, self.text, tuple(tree.paths(root)), numbers, compound)

    @property
    def sql(self) -> str:
        """For a query. A filter gives 1 if it is true, since DuckDB hands numbers over faster than
        booleans. Inside the slower CASE, as in a WHERE clause, the right side of an AND sees only
        the rows that the left side leaves."""
        sql = tree.bracketed(self.text)
        if self.name is not None:
            return sql
        if self.compound:
            return f"CASE WHEN {sql} THEN 1::UTINYINT ELSE 0::UTINYINT END"
        return f"{sql}::BOOLEAN::UTINYINT"

    def fail(self, problem: str) -> F0Error:
        return F0Error(f"{self}: {problem}")

    def __str__(self) -> str:
        if self.name is not None:
            return f"--define {self.name}"
        text = " ".join(self.text.split())
        return f'--filter "{text if len(text) <= _SHOWN else text[:_SHOWN] + "…"}"'
