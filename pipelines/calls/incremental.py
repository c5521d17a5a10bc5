"""`f0 count --incremental`: one update of a store."""

from collections.abc import Sequence

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.updating import Updater
from f0beam.pipelines.formats.faults import WrongColumn
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.growth import Growth
from f0beam.pipelines.sources.listing import Listing, copy_pipes
from f0beam.pipelines.sources.remote import is_remote
from f0beam.pipelines.updates.excerpts import Arrival, Reader
from f0beam.pipelines.updates.ledger import Ledger, Seen, place_of
from f0beam.pipelines.updates.surveys import Upset
from f0beam.sketches import F0Error


def update(call: Invocation) -> pa.Table:
    """Returns the answers for all that the store then holds."""
    if not call.arguments.save:
        raise F0Error("--incremental keeps a store up to date: name it with --save")
    updater = Updater(call)
    pipes = copy_pipes(call.arguments.files, call.folder)
    listing = updater.start(call.arguments.files, pipes)
    if not listing.files and updater.ledger.surveyed is None:
        raise F0Error(next(iter(listing.warnings), "there is no file to count but the store"))
    for warning in listing.warnings:
        call.listener.warn(warning)
    piped = set(pipes.values())
    every = [
        Arrival(f) if f in piped else Arrival(f, place_of(f), Seen.whole(f)) for f in listing.files
    ]
    read = _count(updater, every, listing)
    updater.save(listing)
    call.listener.note(f"read {read:,} of {len(every):,} {'file' if len(every) == 1 else 'files'}")
    answers = updater.answers()
    assert answers is not None
    return answers


def _count(updater: Updater, every: Sequence[Arrival], listing: Listing) -> int:
    """Returns how many files it had to read."""
    new = _to_read(updater.ledger, every)
    if not new:
        updater.launcher.reporter.write_bad_rows(())
        return 0
    _warn_of_halves(updater, [arrival.file for arrival in new])
    try:
        updater.add(new, listing)
    except Upset as upset:
        updater.check_repeatable(upset, new, listing)
        updater.start_again(every, listing, Ledger(updater.ledger.settings))
        return len(every)
    except WrongColumn:
        if updater.ledger.surveyed is not None or len(new) == len(every):
            raise
        # The column may be in an earlier file, none of which has given a row.
        updater.start_again(every, listing, Ledger(updater.ledger.settings))
        return len(every)
    return len(new)


def _to_read(ledger: Ledger, every: Sequence[Arrival]) -> list[Arrival]:
    """The new files. If the store has no row, some file must show the keys and the universe."""
    new = [arrival for arrival in every if not ledger.has(arrival.file)]
    if ledger.surveyed is not None or any(arrival.file.size for arrival in new):
        return new
    telling = next((arrival for arrival in every if arrival.file.size), every[0])
    return new if telling in new else [*new, telling]


def _warn_of_halves(updater: Updater, files: Sequence[File]) -> None:
    """Of each text that has grown in the middle of a line since it was counted."""
    for file in files:
        seen = updater.ledger.files.get(place_of(file))
        if seen is None or not 0 < seen.size < file.size or is_remote(file.path):
            continue
        inside = not set(file.part(seen.size - 1, 2)) & set(b"\r\n")
        if inside and Reader(updater.request).growth(file) is Growth.LINES:
            updater.call.listener.warn(
                f"{file.name} may have been half way through a line when it was last counted, and "
                "that half stays counted: use --follow for a file that is being written"
            )
