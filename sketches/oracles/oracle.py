"""BoundedSAT, FindMin and FindMaxRange, from one question: what lies in this cell?"""

from f0beam.sketches.hashing.affine import HashFamily


class Oracle:
    """Answers for one formula, in hash values z. `calls` counts the calls to the NP oracle."""

    def __init__(self, family: HashFamily) -> None:
        self.family = family
        self.calls = 0
        self.seen = 0  # different models
        self.evidence = 0  # the most that a cell has shown, scaled to the whole universe
        self._hint: int | None = None  # the last repetition's depth, which is near the next one's

    def cell(self, repetition: int, prefix: int, depth: int, most: int) -> list[int]:
        """The values z with z >> depth == prefix: all of them, or at least `most`."""
        raise NotImplementedError

    def expect(self, calls: float) -> None:
        """Refuse a count that needs too many calls."""

    def bounded_sat(self, repetition: int, depth: int, most: int) -> int:
        """BoundedSAT: how many values lie under 2^depth, counting no further than `most`."""
        return min(len(self.cell(repetition, 0, depth, most)), most)

    def linear_depth(self, repetition: int, threshold: int) -> int:
        """ApproxMC's search: the largest depth with fewer than `threshold` values, or -1."""
        depth = self.family.width
        while depth >= 0 and self.bounded_sat(repetition, depth, threshold) >= threshold:
            depth -= 1
        return depth

    def galloping_depth(self, repetition: int, threshold: int, deepest: int | None = None) -> int:
        """ApproxMC2's search for the same depth, in O(log n) questions, up to `deepest`."""
        top = self.family.width if deepest is None else deepest
        if self._hint is not None:
            start = min(self._hint, top)
        elif threshold == 1 or deepest is not None:
            start = top
        else:  # Cells cost a call a value, so first find by single calls where they begin.
            start = min(self.galloping_depth(repetition, 1) + threshold.bit_length() - 1, top)
        small, large, step, depth = -1, top + 1, 1, max(start, 0)
        while large - small > 1:
            if self.bounded_sat(repetition, depth, threshold) < threshold:
                small = depth
            else:
                large = depth
            if large > top:
                depth = min(small + step, top)
            elif small < 0:
                depth = max(large - step, 0)
            else:
                depth = (small + large) // 2
            step += step if abs(depth - start) > 2 else 0
        self._hint = max(small, 0)
        return small

    def last_cell(
        self, repetition: int, depth: int, threshold: int
    ) -> tuple[list[int], int | None]:
        """The values under 2^depth, which a search found to be few; and that limit, if any."""
        limit = 1 << depth if depth < self.family.width else None
        return self.cell(repetition, 0, depth, threshold), limit

    def find_min(self, repetition: int, wanted: int, limit: int | None = None) -> list[int]:
        """FindMin: the `wanted` smallest values, or all those under `limit` if they are fewer."""
        n = self.family.width
        top = n if limit is None else (limit - 1).bit_length()
        if limit == 0:
            return []
        depth = self.galloping_depth(repetition, wanted, None if limit is None else top)
        values = self.cell(repetition, 0, depth, wanted) if depth >= 0 else []
        pending = [] if depth == top else [(1, depth) if depth >= 0 else (0, 0)]
        while pending and len(values) < wanted:  # the paper's prefix search, a cell at a time
            prefix, depth = pending.pop()
            most = wanted - len(values) + 1 + wanted // 8
            found = self.cell(repetition, prefix, depth, most)
            if len(found) < most or depth == 0:
                values += found
            else:
                pending += [(2 * prefix + 1, depth - 1), (2 * prefix, depth - 1)]
        return sorted(z for z in values if limit is None or z < limit)[:wanted]

    def find_max_range(self, repetition: int) -> int | None:
        """FindMaxRange: the most leading zeros in a model's hash, or None without a model."""
        z = self._shallowest(repetition)
        if z is None:
            return None
        return self.family.output - self.family.hash_value(repetition, z).bit_length()

    def _shallowest(self, repetition: int) -> int | None:
        """A value of the least bit length. All such values hash to one bit length."""
        depth = self.galloping_depth(repetition, 1) + 1
        return self.cell(repetition, 0, depth, 1)[0] if depth <= self.family.width else None
