import collections
import csv
import datetime
import ipaddress
import itertools
import random
import runpy

import pytest
from truth import ROOT, covered, dnf_probability, within

from f0beam.sketches import compare

pytestmark = pytest.mark.slow


@pytest.fixture
def example(capsys):
    def run(name):
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return names | {"printed": capsys.readouterr().out}

    return run


def test_weekly_users(example):
    weeks = collections.defaultdict(set)
    with open(ROOT / "examples" / "visits.csv") as visits:
        for visit in csv.DictReader(visits):
            year, week, _ = datetime.datetime.fromisoformat(visit["time"]).isocalendar()
            weeks[datetime.date.fromisocalendar(year, week, 1)].add(visit["user"])
    assert example("weekly_users")["printed"].splitlines() == [
        f"{monday} Estimate({len(users)}, exact)" for monday, users in weeks.items()
    ]


def test_blocklist_overlap(example):
    names = example("blocklist_overlap")
    a, b = (
        [(int(n[0]), int(n[-1])) for n in map(ipaddress.ip_network, names[side])]
        for side in ("OURS", "THEIRS")
    )
    union = covered(a + b)
    both = covered(a) + covered(b) - union
    truths = union, both, covered(a) - both, covered(b) - both, both / union
    assert all(
        e.lower <= truth <= e.upper
        for e, truth in zip(compare(names["ours"], names["theirs"]), truths, strict=True)
    )


def test_fault_tree(example):
    names = example("fault_tree")
    truth = dnf_probability(
        [[1], [2, 3], [4, 5], [2, 4]], dict(enumerate(names["FAILURES"].values(), 1))
    )
    assert within(names["top_event"](names["CUT_SETS"], names["FAILURES"]).value, truth)


def test_range_reductions(example):
    names, rng = example("range_reductions"), random.Random(0)
    orders = [(order, rng.randrange(10**5)) for order in range(500)]
    assert within(names["distinct_sum"](orders * 3).value, sum(amount for _, amount in orders))
    signals = [[rng.randrange(10**4) for _ in range(200)] for _ in range(4)]
    assert within(names["max_dominance"](signals).value, sum(map(max, *signals)))
    edges = set(names["GRAPH"])
    truth = sum(
        {(a, b), (a, c), (b, c)} <= edges for a, b, c in itertools.combinations(range(100), 3)
    )
    lower, upper = names["triangles"](100, names["GRAPH"])
    assert 0.9 * truth < lower <= truth <= upper < 1.1 * truth


def test_streaming(example):
    panes = example("streaming")["printed"].splitlines()
    assert sorted(set(panes)) == [
        "minute 0 /blog 1",
        "minute 0 /docs 2",
        "minute 0 /docs 3",
        "minute 1 /docs 1",
    ]
