"""FindMin: the smallest hash values of each union of sets.

BoundedSAT is the same search under the limit of a cell, and FindMaxRange the search for one value.

The sizes of the sets say where the last wanted value would lie if none overlapped. One pass lists
everything under that limit; where it finds too few, their number says how far to widen. So the
order of the sets does not matter, and each pass is priced before it runs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from f0beam.sketches.errors import TooCostly
from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.hashing.lists import HashLists, PendingValues, unlimited, widen
from f0beam.sketches.kernels import spaces, words
from f0beam.sketches.kernels.jit import Floats, Ints, Words2
from f0beam.sketches.limits import (
    MAX_DEPTH,
    MAX_SECONDS,
    MAX_SKETCH_BYTES,
    PATIENCE,
    Limits,
    check_time,
)
from f0beam.sketches.oracles.oracle import Oracle
from f0beam.sketches.oracles.sat import CnfOracle
from f0beam.sketches.sets.batch import Searchable, SearchPlan, SetBatch
from f0beam.sketches.sets.cnf import Formulas

_ADVICE = "use the sampling sketch (which cannot be saved), or raise epsilon"


@dataclass
class FindMinSearch:
    """Finds the `wanted` smallest values under each of these repetitions' hashes.

    A pass that would take over `budget` seconds, when run `rounds` times, raises `TooCostly`.
    """

    family: HashFamily
    repetitions: range
    wanted: int
    budget: float = MAX_SECONDS
    rounds: float = 1
    cells: bool = False  # whether the values of the last small cell suffice, as for Bucketing
    pruned: int = 0  # (set, repetition) pairs that the last pass dropped without listing a value

    def _keep_wanted(self, lists: HashLists) -> HashLists:
        return lists.under(lists.nth(self.wanted))

    def find_min(self, batches: Sequence[SetBatch], caps: Words2) -> HashLists:
        """A list for each owner and repetition, owner by owner; nothing from `caps` up is sought.

        The last wanted value is its list's limit. A list with too few values has its cap as limit.
        """
        count = len(self.repetitions)
        found = PendingValues(self._keep_wanted, caps.copy(), patience=1 << 62)
        spaces_ = [batch.by_owner() for batch in batches if not isinstance(batch, Formulas)]
        if spaces_:
            done = self._widening(spaces_, caps)
            if len(spaces_) == len(batches) and len(done) == 1 and len(done[0][0]) == len(caps):
                return done[0][1]
            for ids, lists in done:
                found.add_lists(ids, lists)
        for formulas in (batch for batch in batches if isinstance(batch, Formulas)):
            repetitions = formulas.own(self.repetitions)
            for owner, formula in zip(formulas.owner.tolist(), formulas.formulas, strict=True):
                oracle = CnfOracle(
                    formula, formulas.universe, self.family, Limits(formulas.deadline)
                )
                oracle.expect(self.wanted * len(repetitions) * self.rounds)
                known = found.settle()
                for repetition in repetitions:
                    index = owner * count + repetition - self.repetitions.start
                    found.add_ints(index, *self._ask(oracle, repetition, known.limit(index)))
        return found.settle()

    def _ask(
        self, oracle: Oracle, repetition: int, limit: int | None
    ) -> tuple[list[int], int | None]:
        if not self.cells:
            return oracle.find_min(repetition, self.wanted, limit), None
        top = None if limit is None else (limit - 1).bit_length()
        depth = oracle.galloping_depth(repetition, self.wanted, top)
        return oracle.last_cell(repetition, depth, self.wanted)

    def _widening(self, batches: Sequence[SetBatch], caps: Words2) -> list[tuple[Ints, HashLists]]:
        width, count = self.family.width, len(self.repetitions)
        measures = np.array([batch.measure(width, len(caps) // count) for batch in batches])
        total = np.repeat(np.logaddexp2.reduce(measures[:, 0]), count)
        largest = np.repeat(measures[:, 1].max(axis=0), count)
        aim = math.log2(self.wanted + 3 * math.sqrt(self.wanted))
        cap_depths = np.where(unlimited(caps), width, words.log2(caps))
        active = np.flatnonzero(np.isfinite(total) & np.isfinite(cap_depths))
        depths = aim - np.minimum(total[active], 0)
        done: list[tuple[Ints, HashLists]] = []
        while len(active):
            capped = depths > cap_depths[active] - 0.01
            depths = np.where(capped, cap_depths[active], depths)
            limits = self._limits(depths, capped, caps[active])
            lists = self._pass(batches, len(caps) // count, active, depths, limits)
            short = ~capped & (lists.limits == limits).all(axis=1)
            if not short.any():
                return [*done, (active, lists)]
            done.append((active[~short], lists.take(np.flatnonzero(~short))))
            step = np.maximum(aim - np.log2(np.maximum(lists.sizes[short], 1)), 0.2)
            active, depths = active[short], depths[short]
            enough = aim - largest[active]  # where the largest set alone should do
            depths = np.minimum(depths + step, np.maximum(enough, depths + 1))
        return done

    def _limits(self, depths: Floats, capped: np.ndarray, caps: Words2) -> Words2:
        depth = min(int(depths.max()) + 1, self.family.width)
        if depth > MAX_DEPTH or depth * self.wanted * len(self.repetitions) > 8 * MAX_SKETCH_BYTES:
            raise TooCostly(
                f"hashing a union this small, in a universe this large, needs {self.wanted:,} "
                f"values of {depth:,} bits for each hash (the limits are {MAX_DEPTH:,} bits, and "
                f"{MAX_SKETCH_BYTES >> 20} MiB a sketch): {_ADVICE}"
            )
        size = words.count(min(depth + 1, self.family.width))
        limits = np.ascontiguousarray(widen(caps, size)[:, :size])
        limits[~capped] = words.exp2(depths[~capped], size)
        return limits

    def _pass(
        self, batches: Sequence[SetBatch], owners: int, active: Ints, depths: Floats, limits: Words2
    ) -> HashLists:
        """List what lies under `limits`, for the active lists."""
        family, count = self.family, len(self.repetitions)
        owner, repetition = np.divmod(active, count)
        deepest = np.zeros(owners)
        np.maximum.at(deepest, owner, depths)
        table = family.needs_table(min(int(depths.max()) + 2, family.width))
        plan = SearchPlan(family.width, deepest, self.wanted, round(count * self.rounds), table)
        parts = [part for batch in batches for part in batch.prepare(plan)]
        table |= any(part.inverse for part in parts)
        seconds = sum(part.seconds(plan) for part in parts) * len(active) / len(np.unique(owner))
        budget = self.budget
        if budget <= PATIENCE:  # so the caller would sample: that is better once it is far quicker
            budget = min(budget, 0.1 + 2 * sum(b.sampling_seconds(self.wanted) for b in batches))
        check_time(seconds * self.rounds, budget, "hashing these sets", _ADVICE)
        if table:
            check_time(
                family.table_seconds() * count * self.rounds,
                MAX_SECONDS,
                "drawing these hashes",
                _ADVICE,
            )
        pile = PendingValues(self._keep_wanted, limits.copy(), patience=1 << 23)
        self.pruned = 0
        for part in parts:
            self._run(part, table, owner, repetition, pile)
        return pile.settle()

    def _run(
        self, part: Searchable, table: bool, owner: Ints, repetition: Ints, pile: PendingValues
    ) -> None:
        first, last = (np.searchsorted(part.owner, owner, side) for side in ("left", "right"))
        chosen = np.flatnonzero(first < last)
        chosen = chosen[np.argsort(repetition[chosen], kind="stable")]
        jobs = np.stack([repetition[chosen], first[chosen], last[chosen]], axis=1)
        kept = pile.limits.shape[1]
        size = words.count(self.family.width) if part.inverse else kept
        search = part.bind(self.family.matrices(self.repetitions, table), self.family.width, size)
        cursor, seen = np.zeros(3, np.int64), np.empty(spaces.SEEN + spaces.MAX_STEPS + 1, np.int64)
        state = np.empty((spaces.MAX_STEPS + 1, size), np.uint64)
        room = self.wanted + max(self.wanted, (1 << 18) // size)
        ids, out = np.empty(room, np.int64), np.empty((room, size), np.uint64)
        limits = widen(pile.limits[chosen], size)
        while cursor[0] < len(jobs):
            used = search(jobs, limits, self.wanted, cursor, state, seen, ids, out)
            starts = np.searchsorted(ids[:used], np.arange(len(jobs) + 1))
            pile.add_runs(chosen, starts, out[:used, :kept].copy())
        self.pruned += int((last - first).sum() - cursor[2])
