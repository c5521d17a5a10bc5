"""A look at some of the files, before any is read: the one schema that they share."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.addresses import FAMILIES
from f0beam.pipelines.columns.names import NameIndex, matches
from f0beam.pipelines.formats.detect import ending_of
from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.scan import Scan
from f0beam.pipelines.reading import literals, space, stored
from f0beam.pipelines.reading.expression_types import expression_types
from f0beam.pipelines.reading.opening import lacks, open_scan
from f0beam.pipelines.reading.pruning import path_column
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.sampling import Sampler
from f0beam.pipelines.reading.schema import Column, Families, Paths, Schema, StoredFacts
from f0beam.pipelines.reading.uses import Uses, known_names, sought_by, uses_of

_SAMPLED = 32  # files that are opened, beside one for each ending
_WIDEST_HEADER = 5000  # that is handed on to parts without one


def survey(
    request: Request, likely: Sequence[File], ruled_out: Sequence[File], paths: Paths
) -> Schema:
    """Opens a few of the `likely` files, spread over them all. The rest, and then those whose
    folders a condition has `ruled_out`, are opened only while a question is left open."""
    looker = _Looker(request, likely, ruled_out, paths)
    if request.stored:
        facts = looker.stored_facts()
        kept = () if request.selection.by or request.selection.total else facts.keys
        uses = uses_of(request, looker.scans, paths.names, kept)
    else:
        facts = StoredFacts()
        uses = looker.uses()
    fractions = Sampler(request, uses, paths, request.lessons.fractions).with_fractions(
        looker.filled
    )
    sampler = Sampler(request, uses, paths, fractions)
    typed = expression_types(sampler, looker.filled, [*likely, *ruled_out])
    sampler = replace(sampler, operands=typed.operands)
    columns = looker.columns(sampler, typed.defined)
    families = looker.families(sampler, columns)
    scans = tuple(looker.scans)
    return Schema(
        scans, looker.sought, uses, paths, columns, fractions, families, facts, typed.operands
    )


class _Looker:
    """`scans` are the files that it has opened so far."""

    def __init__(
        self, request: Request, likely: Sequence[File], ruled_out: Sequence[File], paths: Paths
    ) -> None:
        self._request, self._paths = request, paths
        self._likely, self._files = likely, [*likely, *ruled_out]
        self.sought = sought_by(request, paths.names)
        self.scans: list[Scan] = []
        sample = _spread(likely) if likely else list(ruled_out[:1])
        for file in sample:
            self._open(file)
        opened = set(sample)
        self._rest = [file for file in likely if file not in opened]
        self._ruled_out = [file for file in ruled_out if file not in opened]
        if self.sought.every:
            self._open_the_rest()

    @property
    def filled(self) -> list[Scan]:
        return [scan for scan in self.scans if not scan.empty]

    def _open(self, file: File) -> Scan:
        scan = open_scan(file, self._request, self.sought)
        self.scans.append(scan)
        if not self.sought.header and not scan.holds_sets and len(scan.names) < _WIDEST_HEADER:
            self.sought = replace(self.sought, header=tuple(scan.names))
        return scan

    def _open_the_rest(self) -> None:
        """Any file may have a column of its own. Only those that tell something new are kept, and
        all in the order of the files."""
        seen = {field for scan in self.scans for field in scan.fields}
        for file in self._rest:
            fields = self._open(file).fields
            if seen.issuperset(fields):
                self.scans.pop()
            seen.update(fields)
        self._rest = []
        places = {file: place for place, file in enumerate(self._files)}
        self.scans.sort(key=lambda scan: places[scan.file])

    def _more(self) -> Iterator[Scan]:
        """Opens one more file at each step, the latest first. A fault in one that would not be
        read is no fault of this call."""
        while self._rest:
            yield self._open(self._rest.pop())
        while self._ruled_out:
            try:
                yield self._open(self._ruled_out.pop())
            except BadInput:
                continue

    def uses(self) -> Uses:
        """A column may be new, but some file must have it."""
        if not self.filled:
            next((scan for scan in self._more() if not scan.empty), None)
        more = self._more()
        while True:
            uses = uses_of(self._request, self.scans, self._paths.names)
            known = NameIndex(known_names(self._request, self.scans, self._paths.names))
            nowhere = [name for name in uses.read if not known.matches(name)]
            if not nowhere or not self.filled:
                return uses
            if not any(_may_have(scan, nowhere) for scan in more):
                raise lacks(self.filled[0], nowhere[0], self._request.defined)

    def stored_facts(self) -> StoredFacts:
        facts = StoredFacts()
        for scan in [*self.scans]:
            facts = self._better(facts, scan)
        more = self._more()
        while facts.hollow and (other := next(more, None)):
            facts = self._better(facts, other)
        if self._request.windowing.windows:
            scans = (open_scan(file, self._request, self.sought) for file in self._likely)
            facts = replace(facts, sliding=stored.sliding_windows(scans, self._request))
        return facts

    def _better(self, facts: StoredFacts, scan: Scan) -> StoredFacts:
        """Among hollow files, the one with most keys tells most."""
        if not facts.hollow:
            return facts
        contents = stored.contents_of(scan, self._request)
        keys = stored.keys_with_folders(scan, self._paths.folders)
        if contents.hollow and facts.file and len(keys) <= len(facts.keys):
            return replace(facts, model=facts.model or contents.model)
        return StoredFacts(scan.file.name, keys, contents.model, contents.hollow)

    def columns(self, sampler: Sampler, defined: Mapping[str, Column]) -> dict[str, Column]:
        uses = sampler.uses
        columns = {name: defined.get(name, Column()) for name in uses.names}
        for scan in self.filled:
            _add_types(columns, sampler, scan)
        from_paths = [
            name
            for name in uses.plain(uses.names)
            if not columns[name].types
            and matches(name, self._paths.names)
            and name not in uses.ends
        ]
        for name in from_paths:
            columns[name] = path_column(self._request, uses, self._paths, self._files, name)
        ends = [name for name in uses.ends if name not in uses.types]
        names = [name for name in _telling(sampler, columns, ends) if name not in from_paths]
        for scan in self.filled:
            _add_samples(columns, sampler, scan, names, [*ends, *filter(None, [uses.time])])
        more = self._more()
        while not all(columns[name].samples for name in ends) and (other := next(more, None)):
            if not other.empty:
                _add_types(columns, sampler, other)
                _add_samples(columns, sampler, other, ends, ends)
        return columns

    def families(self, sampler: Sampler, columns: dict[str, Column]) -> Families:
        known = Families(self._request.lessons.families)
        if len(known.seen) == len(FAMILIES):
            return known
        names = _address_columns(self._request, sampler.uses, columns)
        if not names:
            return known
        sampled = self.filled
        more = (scan for scan in self._more() if not scan.empty)
        return known | sampler.families(itertools.chain(sampled, more), names, len(sampled))


def _may_have(scan: Scan, names: Sequence[str]) -> bool:
    """Whether it has one of these columns. In an expression, `a.b` may be a key of the map `a`."""
    starts = [name.partition(".")[0] for name in names]
    return any(matches(name, scan.names) for name in (*names, *starts))


def _address_columns(request: Request, uses: Uses, columns: dict[str, Column]) -> list[str]:
    names = []
    for asked in request.selection.ranges:
        for end in (end for end in asked.ends if end in columns):
            guesses = (space.guess(values, asked.whole) for values in columns[end].samples.values())
            if uses.types.get(end) == "ip" or "ip" in guesses:
                names.append(end)
    return names


def _spread(files: Sequence[File]) -> list[File]:
    """The first, the last, some between, and one of each ending."""
    places = {len(files) - 1, *range(0, len(files), -(-len(files) // _SAMPLED))}
    if len(files) > _SAMPLED:
        by_ending = {_ending(file): place for place, file in enumerate(files) if file.size}
        places.update(by_ending.values())
    return [files[place] for place in sorted(places)[: 4 * _SAMPLED]]


def _ending(file: File) -> str:
    name = file.name.rpartition("/")[2]
    return ending_of(name) if "." in name else ""


def _telling(sampler: Sampler, columns: dict[str, Column], ends: list[str]) -> list[str]:
    """The columns whose types alone do not tell how to read them."""
    request, uses, names = sampler.request, sampler.uses, list(ends)
    time = uses.time
    if time and time not in uses.types and "text" in columns[time].kinds:
        names.append(time)
    if time and time in uses.tested and not columns[time].kinds <= {"date", "timestamp"}:
        names.append(time)  # to see whether its numbers look like seconds
    if request.selection.each_column:  # a file may give a column of only nulls any type
        names += [name for name in uses.values if len(columns[name].kinds) > 1]
    for condition in request.filter.conditions:
        name = condition.column
        if name not in columns or name in uses.types:
            continue
        clock = request.clock_for(name)
        if request.is_time(name):
            names += [name] if "text" in columns[name].kinds else []
            clock = replace(clock, epochs=request.typing.resolution)
        if literals.needs_values(condition, columns[name].kinds, clock):
            names.append(name)
    return list(dict.fromkeys(names))


def _add_types(columns: dict[str, Column], sampler: Sampler, scan: Scan) -> None:
    uses = sampler.uses
    for wanted in sampler.projection(scan, uses.plain(uses.names)).columns:
        of = cells.member_type(scan.fields[wanted.place].type)
        columns[wanted.name] |= Column({scan.file.name: of}, typed=scan.typed)


def _add_samples(
    columns: dict[str, Column], sampler: Sampler, scan: Scan, names: list[str], essential: list[str]
) -> None:
    for name, values in sampler.first_values(scan, names, essential).items():
        columns[name] |= Column(samples={scan.file.name: values})
