"""What each name in the call's expressions stands for: a column of the files, or a definition."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from f0beam.pipelines.columns.names import fold, matches
from f0beam.pipelines.reading.sql import tree
from f0beam.pipelines.reading.sql.expression import Expression
from f0beam.pipelines.reading.sql.tree import Path


@dataclass(frozen=True)
class Operand:
    """A `column` of the files, or one that is `defined`. A definition may hide the files' column
    of its name from all that comes after it."""

    column: str
    defined: bool = False

    @property
    def slot(self) -> str:
        """The column of a batch that holds it as SQL sees it."""
        return f"\0{'defined' if self.defined else 'read'} {self.column}"


@dataclass(frozen=True)
class Resolved:
    """An expression, and the operand that each of its paths stands for."""

    expression: Expression
    operands: Mapping[Path, Operand]


@dataclass(frozen=True)
class Derived:
    """The filters, and by name the definitions that something uses, in their order. `spellings`
    has the definition that each name in another flag stands for."""

    definitions: Mapping[str, Resolved] = field(default_factory=dict)
    filters: tuple[Resolved, ...] = ()
    spellings: Mapping[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.definitions or self.filters)

    @property
    def operands(self) -> list[Operand]:
        every = (*self.definitions.values(), *self.filters)
        return list(dict.fromkeys(own for each in every for own in each.operands.values()))

    @property
    def inputs(self) -> list[str]:
        """The columns of the files that the expressions read."""
        return [operand.column for operand in self.operands if not operand.defined]

    def only(self, names: Iterable[str], filters: Sequence[Resolved] = ()) -> "Derived":
        """Just what it takes to give these columns of other flags, and these filters."""
        spellings = {name: self.spellings[name] for name in names if name in self.spellings}
        needed = set(spellings.values())
        for each in filters:
            needed.update(_definitions_in(each))
        for name, each in reversed(list(self.definitions.items())):
            if name in needed:
                needed.update(_definitions_in(each))
        definitions = {name: each for name, each in self.definitions.items() if name in needed}
        return Derived(definitions, tuple(filters), spellings)


def _definitions_in(resolved: Resolved) -> list[str]:
    return [operand.column for operand in resolved.operands.values() if operand.defined]


def resolve(
    definitions: Sequence[Expression],
    filters: Sequence[Expression],
    names: Sequence[str],
    known: Sequence[str],
) -> Derived:
    """`names` are the columns that other flags use, and `known` those that the files have."""
    resolved: dict[str, Resolved] = {}
    for each in definitions:
        assert each.name is not None
        resolved[each.name] = _resolved(each, list(resolved), known)
    defined = list(resolved)
    spellings = {name: defined[place] for name in names for place in matches(name, defined)}
    tests = [_resolved(each, defined, known) for each in filters]
    return Derived(resolved, (), spellings).only(names, tests)


def _resolved(expression: Expression, defined: Sequence[str], known: Sequence[str]) -> Resolved:
    operands: dict[Path, Operand] = {}
    for whole in expression.paths:
        path, operand = _operand(whole, defined, known)
        first = operands.setdefault(tree.folded(path), operand)
        if _are_two_columns(first, operand, known):
            raise expression.fail(
                f"to SQL, {first.column!r} and {operand.column!r} are one name: first --define "
                "another for one of them"
            )
    return Resolved(expression, operands)


def _are_two_columns(first: Operand, second: Operand, known: Sequence[str]) -> bool:
    return first != second and first.column in known and second.column in known


def _operand(path: Path, defined: Sequence[str], known: Sequence[str]) -> tuple[Path, Operand]:
    """The longest start of the path that is a column. DuckDB takes the rest as its keys."""
    starts = [path[:length] for length in range(len(path), 0, -1)]
    for start in starts:
        for place in matches(".".join(start), defined):
            return start, Operand(defined[place], defined=True)
    for start in starts:
        name = ".".join(start)
        if matches(name, known) and (start == path or not _has_fields(name, known)):
            return start, Operand(name)
    return path, Operand(".".join(path))


def _has_fields(name: str, known: Sequence[str]) -> bool:
    """Whether it is a struct, whose fields are columns of their own."""
    return any(fold(other).startswith(f"{fold(name)}.") for other in known)


def sought_names(definitions: Sequence[Expression], filters: Sequence[Expression]) -> list[str]:
    """Those that the expressions may need of the files, before any is open."""
    names = [each.name for each in definitions if each.name]
    return resolve(definitions, filters, names, ()).inputs
