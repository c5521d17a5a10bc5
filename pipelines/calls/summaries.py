"""`--subtotals` and `--top`: their checks against the keys, and what to say of their results."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs.graphs import Summary
from f0beam.sketches import F0Error
from f0beam.sketches.estimate import IN_DOUBT
from f0beam.sketches.rows import COLUMN
from f0beam.sketches.subtotals import has_addresses, levels
from f0beam.sketches.windows import START


def summary_of(call: Invocation) -> Summary:
    keep = (COLUMN,) if call.flag("each_column") else ()
    return Summary(bool(call.flag("subtotals")), keep, call.flag("top"))


def checked_summary(call: Invocation, given: Input) -> Summary:
    summary, keys = summary_of(call), list(given.plan.output.keys)
    if given.holds == "sketches":
        summary = replace(summary, keep=_kept_of_stored(given, keys))
    rolled = levels(keys, [*summary.keep, *([FAMILY] if _has_addresses(given) else [])])
    if summary.top and not keys:
        call.listener.warn("--top does not apply: there is no key, so give --by")
    if summary.subtotals and not rolled:
        call.listener.warn("--subtotals does not apply: there is no key to roll up, so give --by")
    after_window = any(START in level for level in rolled[1:])
    if summary.subtotals and after_window and call.flag("cumulative") and not call.flag("fill"):
        raise F0Error(
            "a window's subtotal would lack the keys that have no rows in it, and so would not be "
            "cumulative: add --fill"
        )
    return summary


def _kept_of_stored(given: Input, keys: list[str]) -> tuple[str, ...]:
    """Sketches with `column` as their first key are those of `--each-column`. Files without a
    sketch cannot show that their `family` is that of addresses."""
    kept = [COLUMN] if keys[:1] == [COLUMN] else []
    if FAMILY in keys and given.schema.stored.model is None:
        kept.append(FAMILY)
    return tuple(kept)


def _has_addresses(given: Input) -> bool:
    model = given.schema.stored.model
    universes = [model.universe] if model else given.universes
    return bool(given.plan.output.family) or any(map(has_addresses, universes))


def warn_of_doubt(call: Invocation, table: pa.Table) -> None:
    if IN_DOUBT not in table.column_names:
        return
    doubtful = table.filter(table[IN_DOUBT])
    if not len(doubtful):
        return
    shown = "the last key shown" if len(doubtful) == 1 else f"{len(doubtful):,} of the keys shown"
    if pc.all(doubtful["exact"]).as_py():
        why = f"a key that is left out ties with {shown}, or its interval allows that"
    else:
        why = (
            f"by their intervals, a key that is left out may be as large as {shown}; a smaller "
            "--epsilon narrows them"
        )
    call.listener.warn(f"the last place of --top {call.flag('top')} is in doubt: {why}")
