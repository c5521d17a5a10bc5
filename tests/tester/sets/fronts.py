"""Points in a table, each of which makes a box with one fixed corner."""

import itertools
from collections import defaultdict

from tester.sets.trial import save

_SIDE = 4


def draw(rng):
    dimensions = rng.randint(2, 5)
    rows = [
        (rng.choice("ab"), tuple(rng.randint(0, _SIDE + 1) for _ in range(dimensions)))
        for _ in range(rng.randint(1, 40))
    ]
    upwards = [rng.random() < 0.5 for _ in range(dimensions)]
    return rows, {"upwards": upwards, "keyed": rng.random() < 0.4, "style": rng.random()}


def write(rows, settings, name):
    names = [f"x{place}" for place in range(len(settings["upwards"]))]
    lines = [",".join(map(str, [key, *point])) for key, point in [("k", names), *rows]]
    flags = ["--type", "integer", "--bits", "3", *["--by", "k"] * settings["keyed"]]
    for column, up in zip(names, settings["upwards"], strict=True):
        flags += ["--range", f"{column}:{_SIDE}" if up else f"1:{column}"]
    return [save(f"{name}.csv", lines, settings)], flags


def members(rows, settings):
    found = defaultdict(set)
    for key, point in rows:
        ends = zip(point, settings["upwards"], strict=True)
        sides = (range(x, _SIDE + 1) if up else range(1, x + 1) for x, up in ends)
        found[(key,) if settings["keyed"] else ()].update(itertools.product(*sides))
    return found
