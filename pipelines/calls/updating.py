"""Adds new files to the sketches so far, one job at a time, and keeps the store up to date."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from f0beam.pipelines.calls.counting import checked_request
from f0beam.pipelines.calls.invocation import Invocation, real_path
from f0beam.pipelines.calls.launcher import Launcher, check_series, nothing
from f0beam.pipelines.calls.summaries import checked_summary, summary_of, warn_of_doubt
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.io.reports import spelt_twice
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.pruning import paths_of
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.sources.listing import Listing, find
from f0beam.pipelines.updates import settings
from f0beam.pipelines.updates.excerpts import Arrival
from f0beam.pipelines.updates.ledger import Ledger, place_of
from f0beam.pipelines.updates.store import Store, Stored
from f0beam.pipelines.updates.surveys import Surveyed, Upset
from f0beam.pipelines.updates.totals import Totals
from f0beam.sketches import F0Error, IncompatibleSketches
from f0beam.sketches.table import Recipe, SketchTable, check_alike

_SMALL_JOB = 1 << 30  # bytes of input, whose workers' sketches one process merges quickly


@dataclass(frozen=True)
class _Counted:
    """What a job gave. Without a row, its `tables` are those of an empty input."""

    tables: list[SketchTable]
    surveyed: Surveyed | None


@dataclass(frozen=True)
class Draft:
    """What the store is to hold. Later jobs do not change it."""

    ledger: Ledger
    totals: Totals
    revision: int


class Updater:
    """The `ledger` lists what the `totals` hold. Their `revision` grows with each job."""

    def __init__(self, call: Invocation) -> None:
        self.call = call
        self.launcher = Launcher(call)
        self._request = checked_request(call)
        self.ledger = Ledger(self._settings(None))
        self.totals = self._new_totals()
        self.revision = 0
        self._saved = 0  # the revision that the store holds
        self._store: Store | None = None
        self._counted: tuple[str, ...] = ()  # the columns of `--each-column` in the last job

    def _settings(self, surveyed: Surveyed | None) -> settings.Settings:
        cnf = surveyed is not None and surveyed.cnf
        flags, weights = vars(self.call.arguments), self._request.dialect.weights
        sketch, parameters = self.launcher.sketch(cnf), self.call.parameters(cnf)
        return settings.settings_of(flags, weights, sketch, parameters)

    def _new_totals(self, stored: Sequence[SketchTable] = ()) -> Totals:
        arguments = self.call.arguments
        fill = self._request.windowing.windows if arguments.fill else None
        return Totals(fill, arguments.cumulative, stored)

    @property
    def request(self) -> Request:
        """With the lessons of all that has been counted."""
        surveyed = self.ledger.surveyed
        return surveyed.teach(self._request) if surveyed else self._request

    def answers(self, only_new: bool = False) -> pa.Table | None:
        """For all that is counted, or for the keys whose answers may have changed."""
        surveyed = self.ledger.surveyed
        each_column = surveyed.counted if surveyed else self._counted
        ask = self.totals.new_answers if only_new else self.totals.answers
        table = ask(summary_of(self.call), each_column)
        if table is not None:
            warn_of_doubt(self.call, table)
        return table

    def start(self, patterns: Sequence[str], pipes: Mapping[str, File] | None = None) -> Listing:
        """Checks the outputs against the files that there are, and takes in the store."""
        call = self.call
        listing = find(patterns, call.storage, pipes, patient=True)
        call.check_outputs_among(listing.files, may_replace=True)
        if path := call.arguments.save:
            self._store = Store(path, call.storage, call.folder, self._request.expansion)
            self._catch_up(self._store)
        return self._without_outputs(listing)

    def listing(self, patterns: Sequence[str]) -> Listing:
        return self._without_outputs(find(patterns, self.call.storage, patient=True))

    def _without_outputs(self, listing: Listing) -> Listing:
        outputs = set(map(real_path, self.call.outputs.values()))
        return listing._replace(files=[file for file in listing.files if file.path not in outputs])

    def add(self, arrivals: Sequence[Arrival], listing: Listing) -> None:
        """Counts some of the listing. It raises `Upset`, and changes nothing, if they cannot be
        added to what is counted."""
        before = self.ledger.surveyed
        counted = self._count(arrivals, listing, self.request)
        if before is None:
            self._start_with(counted)
        elif counted.surveyed is not None:
            surveyed = self._joined(before, counted.surveyed, counted.tables)
            self.totals.add(counted.tables)
            self.ledger.surveyed = surveyed
            for warning in spelt_twice(self.totals.sequences):
                self.call.listener.warn(warning)
        self._record(arrivals)

    def _joined(self, before: Surveyed, later: Surveyed, tables: list[SketchTable]) -> Surveyed:
        surveyed = before.joined(later)
        try:
            self.totals.check(tables)
        except IncompatibleSketches:
            before.check_types(later)
            raise
        return surveyed

    def check_repeatable(self, upset: Upset, arrivals: Sequence[Arrival], listing: Listing) -> None:
        """Raises unless the listing still has every row that is counted."""
        ledger = self.ledger
        kept = all(ledger.keeps_rows(a.place, a.seen) for a in arrivals if a.place and a.seen)
        listed = set(ledger.files) <= set(map(place_of, listing.files))
        if not (ledger.repeatable and kept and listed):
            raise F0Error(
                f"{_named(arrivals)}: {upset}. Not all that is counted can be read again, so start "
                f"anew, and {upset.advice}"
            )
        self.call.listener.note(f"{_named(arrivals)}: {upset}, so every file is read again")

    def start_again(self, arrivals: Sequence[Arrival], listing: Listing, ledger: Ledger) -> None:
        """With these arrivals, which are all of the listing, and a ledger that is still blank."""
        counted = self._count(arrivals, listing, self._request)
        self.ledger = ledger
        self._start_with(counted)
        self._record(arrivals)

    def _start_with(self, counted: _Counted) -> None:
        self.totals = self._new_totals()
        self.totals.add(counted.tables)
        self.ledger.surveyed = counted.surveyed

    def _record(self, arrivals: Sequence[Arrival]) -> None:
        for arrival in arrivals:
            if arrival.place and arrival.seen:
                self.ledger.record(arrival.place, arrival.seen)
            else:
                self.ledger.repeatable = False
        self.revision += 1

    def _count(self, arrivals: Sequence[Arrival], listing: Listing, request: Request) -> _Counted:
        kinds = paths_of(listing.files, listing.folders, request.typing.nulls).kinds
        texts = {name for name, kind in kinds.items() if kind == "text"}
        lessons = replace(request.lessons, text_folders=request.lessons.text_folders | texts)
        chosen = Listing([arrival.file for arrival in arrivals], listing.folders, [])
        job = functools.partial(self._job, chosen)
        return self.call.learning(replace(request, lessons=lessons), job)

    def _job(self, chosen: Listing, request: Request) -> _Counted:
        given = self.call.chosen(chosen, request)
        plan, self._counted = self._plan(given), given.each_column
        small = sum(file.size for file in given.files) <= _SMALL_JOB
        graph = functools.partial(graphs.update, plan=plan, small=small)
        with self.launcher.running(graph, given) as outcome:
            tables: list[SketchTable] = outcome.results
        check_alike([table.traits for table in tables])
        if any(table.keys.num_rows or not table.empty_rows().all() for table in tables):
            return _Counted(tables, Surveyed.of(given))
        return _Counted(tables or [nothing(given, plan)], None)

    def _plan(self, given: Input) -> graphs.Plan:
        """A store holds no unions, so with one the answers are those of the sketches."""
        arguments, launcher = self.call.arguments, self.launcher
        if arguments.fill or arguments.cumulative:
            check_series(given)
        checked_summary(self.call, given)
        plan = launcher.plan(given)
        if self.ledger.surveyed is not None and self.ledger.surveyed.cnf:
            parameters = self.call.parameters(cnf=True)
            plan = replace(plan, sketch=launcher.sketch(cnf=True), parameters=parameters)
        if self._store is None:
            return plan
        return replace(plan, sketch=Recipe.named(plan.sketch, plan.parameters).sketch)

    @property
    def unsaved(self) -> bool:
        return self._store is not None and self._saved < self.revision and self.totals.usable

    def save(self, listing: Listing) -> None:
        while self.unsaved:
            self.write(self.draft(listing))

    def draft(self, listing: Listing) -> Draft:
        """Together with whatever another update has saved meanwhile."""
        assert self._store is not None
        self._catch_up(self._store)
        self.ledger.settings = self._settings(self.ledger.surveyed)
        self.ledger.forget_deleted(set(map(place_of, listing.files)))
        ledger = replace(self.ledger, files=dict(self.ledger.files))
        return Draft(ledger, self.totals.copy(), self.revision)

    def write(self, draft: Draft) -> None:
        """It stays `unsaved` if yet another update has come first. One other thread may call this
        while jobs run, but not while a draft is made."""
        assert self._store is not None
        if self._store.replace(draft.ledger, draft.totals.contents()):
            self._saved = draft.revision

    def _catch_up(self, store: Store) -> None:
        stored = store.newer()
        if stored is None:
            return
        theirs = stored.ledger
        settings.check_same(store.path, theirs.settings, self._settings(theirs.surveyed))
        if theirs.surveyed is not None:
            self._take_in(store, stored, theirs.surveyed)
        self.ledger.files = theirs.files | self.ledger.files
        self.ledger.repeatable = self.ledger.repeatable and theirs.repeatable

    def _take_in(self, store: Store, stored: Stored, theirs: Surveyed) -> None:
        ours = self.ledger.surveyed
        if ours is None:
            self.totals, self.ledger.surveyed = self._new_totals(stored.tables), theirs
            return
        try:
            surveyed = self._joined(theirs, ours, stored.tables)
        except (Upset, IncompatibleSketches) as error:
            raise F0Error(
                f"another update has saved {store.path} meanwhile, and the two do not merge "
                f"({error}): this one is not saved, so run it again"
            ) from None
        self.totals.add(stored.tables)
        self.ledger.surveyed = surveyed


def _named(arrivals: Sequence[Arrival]) -> str:
    first = arrivals[0].file.name
    return first if len(arrivals) == 1 else f"{first} and {len(arrivals) - 1:,} more"
