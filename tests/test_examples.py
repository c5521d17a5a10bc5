import collections
import csv
import datetime
import ipaddress
import itertools
import json
import random
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from truth import ROOT, covered, dnf_probability, within

from f0beam.sketches import compare


@pytest.fixture
def example(capsys):
    def run(name):
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return names | {"printed": capsys.readouterr().out}

    return run


@pytest.mark.slow
def test_weekly_users(example):
    weeks = collections.defaultdict(set)
    with open(ROOT / "examples" / "visits.csv") as visits:
        for visit in csv.DictReader(visits):
            year, week, _ = datetime.datetime.fromisoformat(visit["time"]).isocalendar()
            weeks[datetime.date.fromisocalendar(year, week, 1)].add(visit["user"])
    assert example("weekly_users")["printed"].splitlines() == [
        f"{monday} Estimate({len(users)}, exact)" for monday, users in weeks.items()
    ]


@pytest.mark.slow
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


@pytest.mark.slow
def test_fault_tree(example):
    names = example("fault_tree")
    truth = dnf_probability(
        [[1], [2, 3], [4, 5], [2, 4]], dict(enumerate(names["FAILURES"].values(), 1))
    )
    assert within(names["top_event"](names["CUT_SETS"], names["FAILURES"]).value, truth)


@pytest.mark.slow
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


@pytest.mark.slow
def test_streaming(example, f0):
    flags = "--column=user", "--time=time", "--window=1w"
    of_the_rows = f0("retention", ROOT / "examples" / "visits.csv", *flags).out
    assert example("streaming")["printed"] == of_the_rows != ""


@pytest.mark.slow
def test_yaml(folder):
    shutil.copytree(ROOT / "examples", "examples")
    flags = "--runner=FnApiRunner", "--yaml_pipeline_file=examples/users_by_country.yaml"
    subprocess.run([sys.executable, "-m", "apache_beam.yaml.main", *flags], check=True)
    users = collections.defaultdict(set)
    with open("examples/visits.csv") as visits:
        for visit in csv.DictReader(visits):
            users[visit["country"]].add(visit["user"])
    lines = [line for path in Path().glob("users_by*") for line in path.read_text().splitlines()]
    assert sorted(map(json.loads, lines), key=str) == [
        {"country": country, "estimate": size, "lower": size, "upper": size, "exact": True}
        for country, own in sorted(users.items())
        if (size := len(own)) >= 20
    ]
