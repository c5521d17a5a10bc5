"""A look at the files together, before any is read: what they hold, and what they must share."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from f0beam.pipelines.formats.catalog import ending_of, open_reader
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.reader import Reader
from f0beam.pipelines.formats.stored import StoredReader
from f0beam.pipelines.formats.table import TableReader
from f0beam.pipelines.formats.tables.jsonl import JsonReader
from f0beam.sketches.errors import IncompatibleSketches

_SAMPLED = 32  # files that are opened, beside one for each ending
_SCANNED = 128 << 20  # bytes of JSON that are searched for a number that is not whole
_SCANNED_CHUNKS = 128


@dataclass(frozen=True)
class Likeness:
    """What the first file that is not empty holds. Every other must hold the like."""

    name: str
    universe: str
    digest: str
    keys: tuple[str, ...]

    @staticmethod
    def of(reader: Reader) -> "Likeness":
        universe = reader.universe
        digest = hashlib.sha256(
            getattr(universe, "description", repr(universe)).encode()
        ).hexdigest()
        return Likeness(
            reader.file.name, repr(universe or "elements"), digest, tuple(reader.key_names)
        )


@dataclass(frozen=True)
class Survey:
    """`options` now say what the files share. Only whoever made it has the `readers`."""

    options: ReadOptions
    first: Likeness | None
    readers: Sequence[Reader] = field(default=(), compare=False)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Survey, (self.options, self.first)

    def open(self, file: File) -> Reader:
        """Unless the files are counted apart, they must share a universe; and sketches their
        keys."""
        options, first = self.options, self.first
        if first and options.sketches and not (options.total or options.by):
            reader = open_reader(file, options)
            if set(reader.key_names) != set(first.keys) and not reader.empty:
                raise IncompatibleSketches(
                    f"{first.name} has the keys {list(first.keys)} and {file.name} has "
                    f"{reader.key_names}: choose with --by or --total"
                )
            return (
                reader
                if tuple(reader.key_names) == first.keys or not first.keys
                else open_reader(file, replace(options, by=first.keys))
            )
        reader = open_reader(file, options)
        own = Likeness.of(reader)
        if first and not reader.empty and own.digest != first.digest and "file" not in options.by:
            why = " (in their weights or variables)" * (first.universe == own.universe)
            raise IncompatibleSketches(
                f"{first.name} and {file.name} differ in universe: {first.universe} and "
                f"{own.universe}"
                f"{why}; make them agree with --variables, --weights or --type, or count them "
                "apart with --by file"
            )
        return reader


def survey(files: Sequence[File], options: ReadOptions) -> Survey:
    """Opens a few of the files, spread over them all."""
    places = {len(files) - 1, *range(0, len(files), -(-len(files) // _SAMPLED))}
    if len(files) > _SAMPLED:
        names = (
            (place, file.name.rpartition("/")[2]) for place, file in enumerate(files) if file.size
        )
        places.update({ending_of(name) * ("." in name): place for place, name in names}.values())
    sample = [files[place] for place in sorted(places)[: 4 * _SAMPLED]]
    shared = replace(options.shared, lenient=len(files) > 1 or any("|" in r for r in options.range))
    readers: list[Reader] = []
    for file in sample:
        readers.append(reader := open_reader(file, replace(options, shared=shared)))
        if (
            not shared.columns
            and isinstance(reader, TableReader)
            and not reader.empty
            and set(reader.chosen)
        ):
            shared = replace(
                shared, columns=tuple(reader.names) if len(reader.names) < 5000 else ()
            )
    tables = [r for r in readers if isinstance(r, TableReader) and (r.names or not r.empty)]
    _check_columns(
        tables,
        [f for f in files if f not in sample] if tables else [],
        replace(options, shared=shared),
    )
    learnt = replace(shared, fractions=_fractions(readers), families=_families(tables))
    options = replace(options, shared=learnt, epsilon=options.epsilon or _coarsest(readers))
    if learnt != shared:
        readers = [open_reader(file, options) for file in sample]
    first = next((Likeness.of(reader) for reader in readers if not reader.empty), None)
    found = Survey(options, first, readers)
    for reader in readers:
        if (
            first
            and not reader.empty
            and (Likeness.of(reader).digest, tuple(reader.key_names)) != (first.digest, first.keys)
        ):
            found.open(reader.file)
    return found


def _check_columns(
    tables: Sequence[TableReader], others: Sequence[File], options: ReadOptions
) -> None:
    """A column may be new, but some file must have it."""
    if not tables:
        return
    nowhere, more = (
        list(tables[0].lacking),
        (open_reader(file, options) for file in reversed(others)),
    )
    for reader in itertools.chain(tables, more):
        if isinstance(reader, TableReader) and reader.names:
            nowhere = [name for name in nowhere if name in reader.lacking]
        if not nowhere:
            return
    raise tables[0].lacks(nowhere[0])


def _fractions(readers: Sequence[Reader]) -> frozenset[str]:
    documents = [reader for reader in readers if isinstance(reader, JsonReader)]
    found, left = set[str]().union(*(reader.numbers()[1] for reader in documents)), _SCANNED
    for reader in documents:
        names = reader.numbers()[0] - found
        for size, fractional in reader.fractions(names) if names and left > 0 else ():
            found, left = found | fractional, left - size
            if left <= 0 or names <= found:
                break
    return frozenset(found)


def _families(tables: Sequence[TableReader]) -> frozenset[str]:
    found = set[str]()
    chunks = (each for table in tables if not table.empty for each in table.families())
    for families in itertools.islice(chunks, _SCANNED_CHUNKS):
        if len(found := found | families) == 2:
            break
    return frozenset(found)


def _coarsest(readers: Sequence[Reader]) -> float | None:
    """Where whole files of sketches differ in epsilon, every key falls to the largest."""
    found = (
        {reader.finest() for reader in readers if isinstance(reader, StoredReader)}
        if len(readers) > 1
        else set()
    )
    epsilons = [epsilon for epsilon in found if epsilon]
    return max(epsilons) if len(epsilons) > 1 else None
