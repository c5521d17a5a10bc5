"""The paper's applications of ranges: three stream problems that are the size of a union."""

import itertools
from collections.abc import Iterable

from f0beam.sketches import Bits, Box, Estimate, Minimum


def distinct_sum(orders: Iterable[tuple[int, int]]) -> Estimate:
    """The sum of the amounts of distinct orders: (id, amount) stands for (id, 1) … (id, amount)."""
    sketch = Minimum(universe=Bits({"id": 32, "unit": 32}))
    sketch.update(Box([order, (1, amount)]) for order, amount in orders if amount)
    return sketch.estimate()


def max_dominance(signals: Iterable[Iterable[int]]) -> Estimate:
    """The sum over i of the largest signal at i. Of the ranges at one i, the longest counts."""
    return distinct_sum(reading for signal in signals for reading in enumerate(signal))


def triangles(nodes: int, edges: list[tuple[int, int]]) -> tuple[int, int]:
    """Bounds on the triangles of a simple graph, from one pass over its edges.

    An edge stands for the sorted triples of nodes that hold it, which are three boxes. If t1, t2
    and t3 triples hold 1, 2 and 3 edges, the union is t1 + t2 + t3, the boxes' sizes add up to
    t1 + 2·t2 + 3·t3, and the pairs of edges that meet number t2 + 3·t3. That solves for t3.
    """
    sketch = Minimum(epsilon=0.01, universe=Bits(dict.fromkeys("abc", nodes.bit_length())))
    degrees, boxes = [0] * nodes, []
    for u, v in map(sorted, edges):
        degrees[u] += 1
        degrees[v] += 1
        for place, (lo, hi) in enumerate([(0, u - 1), (u + 1, v - 1), (v + 1, nodes - 1)]):
            if lo <= hi:
                boxes.append(Box([*(u, v)[:place], (lo, hi), *(u, v)[place:]]))
    sketch.update(boxes)
    union = sketch.estimate()
    rest = sum(d * (d - 1) // 2 for d in degrees) - len(edges) * (nodes - 2)
    return int(union.lower) + rest, int(union.upper) + rest


GRAPH = [(u, v) for u, v in itertools.combinations(range(100), 2) if (u * v + u + v) % 5]

if __name__ == "__main__":
    print("distinct sum:", distinct_sum([(7, 120_000), (9, 45_000), (7, 120_000)]))
    print("max-dominance norm:", max_dominance([[9000, 100, 70_000], [500, 30_000, 60_000]]))
    print("triangles, between:", triangles(100, GRAPH))
