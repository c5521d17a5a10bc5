"""Reads as much of some files as it takes to know their columns: the first values, whether JSON's
numbers are whole, and the families of addresses."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection, Scan
from f0beam.pipelines.reading import assembly
from f0beam.pipelines.reading.deriving import Deriver, Usual
from f0beam.pipelines.reading.opening import projection_of
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.schema import Families, Paths
from f0beam.pipelines.reading.stages.ranges import address_texts
from f0beam.pipelines.reading.uses import Uses
from f0beam.pipelines.reading.whole_ranges import ANY
from f0beam.sketches.errors import F0Error

_VALUES, _ROWS = 2000, 8192
_PATIENCE = 16  # small batches that are read for values, once those that are essential are found
_SCANNED_BYTES = 128 << 20  # of JSON, for a number that is not whole
_SCANNED_BATCHES = 128  # for a second family of address
_FORMS = {"ipv4": r"(^|,)[^:,]*\d\.\d", "ipv6": ":[^,]*:"}
_ANY = r"(?i)(^|,)\s*(any|all|\*)\s*(,|$)"


@dataclass(frozen=True)
class Sampler:
    request: Request
    uses: Uses
    paths: Paths
    fractions: frozenset[str] = frozenset()
    operands: Usual = field(default_factory=dict)

    def projection(self, scan: Scan, names: Sequence[str]) -> Projection:
        """Of these columns of the file."""
        return projection_of(scan, names, self.request, self.uses, self.fractions)

    def first_values(
        self, scan: Scan, names: Sequence[str], essential: Collection[str]
    ) -> dict[str, Cells]:
        """Of those of these columns that have any. For the `essential` ones, the whole file is
        searched if need be."""
        plain = self.uses.plain(names)
        types = {w.name: scan.fields[w.place].type for w in self.projection(scan, plain).columns}
        void = [name for name, of in types.items() if cells.kind_of(of) == "null"]
        varying = [name for name in names if name in types or name not in plain]
        left = [name for name in names if name not in void]
        found: dict[str, Cells] = {}
        for number, batch in enumerate(self._batches(scan, left, _ROWS) if left else (), 1):
            for name in left:
                values = _telling(batch.columns[name], name in self.uses.ends)
                if len(values):
                    found[name] = _joined(found[name], values) if name in found else values
            left = [name for name in left if name in varying and len(found.get(name, ())) < _VALUES]
            if number >= _PATIENCE:
                left = [name for name in left if name in essential and name not in found]
            if not left:
                break
        return found

    def filled(self, scan: Scan, names: Sequence[str]) -> set[str]:
        """Those of these columns of the file that have a value somewhere in it."""
        found: set[str] = set()
        projection = replace(self.projection(scan, names), batch_rows=_ROWS)
        try:
            for batch in scan.batches(Span(0, None), projection, Log()) if names else ():
                found.update(name for name in names if _has_value(batch.columns[name]))
                if len(found) == len(names):
                    break
        except Unreadable:
            return set(names)  # reading the rows will name it
        return found

    def with_fractions(self, scans: Sequence[Scan]) -> frozenset[str]:
        """The columns without a `--type` that have a number which is not whole. One that other
        files have shown to be whole is not searched, since the job will tell of a surprise."""
        names = [name for name in self.uses.read if name not in self.uses.read_types]
        searches = [scan.fractions(self.projection(scan, names)) for scan in scans]
        found, left = set(self.fractions), _SCANNED_BYTES
        for search in searches:  # what each file's first lines show comes at no cost
            found |= next(search, (0, set()))[1]
        names = [name for name in names if name not in self.request.lessons.columns]
        for scan in scans:
            undecided = [name for name in names if name not in found]
            for size, fractional in scan.fractions(self.projection(scan, undecided)):
                found |= fractional
                left -= size
                if left <= 0 or found >= set(undecided):
                    break
            if left <= 0:
                break
        return frozenset(found)

    def families(self, scans: Iterable[Scan], names: Sequence[str], sampled: int) -> Families:
        """Of the addresses in these columns of the first `sampled` files. Once a cell says `any`,
        which stands for each family that occurs, every row of every file is looked at."""
        seen: set[str] = set()
        has_any, batches = False, 0
        for number, scan in enumerate(scans, 1):
            for batch in self._batches(scan, names):
                if batches >= _SCANNED_BATCHES and seen and not has_any:
                    return Families(frozenset(seen), complete=False)
                batches += 1
                for name in names:
                    texts = address_texts(batch.columns[name], name, {}).cast("string")
                    seen |= {family for family, form in _FORMS.items() if _occurs(texts, form)}
                    has_any = has_any or _occurs(texts, _ANY)
                if len(seen) == 2:
                    return Families(frozenset(seen))
            if number >= sampled and seen and not has_any:
                return Families(frozenset(seen), complete=False)
        return Families(frozenset(seen), wild=has_any)

    def _batches(
        self, scan: Scan, names: Sequence[str], rows: int | None = None
    ) -> Iterator[Batch]:
        request, uses, derived = self.request, self.uses, self.uses.derived.only(names)
        expressions = Deriver(request, uses, derived, self.operands, names).everything()
        stages = assembly.cell_stages(request, uses, self.paths, names, expressions, derived.inputs)
        projection = replace(self.projection(scan, uses.sources(names)), batch_rows=rows)
        try:
            for batch in scan.batches(Span(0, None), projection, Log()):
                if len(batch):
                    yield assembly.run(stages, batch)
        except Unreadable:
            return  # reading the rows will name it
        except F0Error as error:
            raise scan.explain(error, Span(0, None)) from None


def _has_value(column: Cells) -> bool:
    absent = cells.nulls(column)
    return len(column) > 0 and (absent is None or not absent.all())


def _telling(column: Cells, of_range: bool) -> Cells:
    """The first values that tell something of the column's kind, which a range's `any` does not."""
    if isinstance(column, list):
        return [value for value in column if value is not None][:_VALUES]
    values = cells.decoded(column).drop_null()
    if cells.is_text(values.type):
        texts = cells.trimmed(values)
        vague = pc.is_in(pc.utf8_lower(texts), pa.array(ANY if of_range else (), pa.string()))
        values = values.filter(pc.and_not(texts.is_valid(), vague))
    return values[:_VALUES]


def _joined(first: Cells, more: Cells) -> Cells:
    if isinstance(first, list) or isinstance(more, list) or first.type != more.type:
        return first
    return pa.concat_arrays([first, more])[:_VALUES]


def _occurs(texts: Cells, form: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts, form)).as_py())
