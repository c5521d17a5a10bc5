"""A small input for each kind of file that people bring, against its true answer."""

import json
import math
import shutil

import pytest
from truth import ROOT

FOLDER = ROOT / "tests" / "cases"
CASES = [
    case
    for name in ("expected", "combined", "lakes", "logs", "specs")
    for case in json.loads((FOLDER / f"{name}.json").read_text())
]


def marked(case):
    """A case that sets a time limit takes seconds."""
    marks = [pytest.mark.long] if "--timeout" in case["call"] else []
    return pytest.param(case, marks=marks, id=" ".join(case["call"]))


@pytest.mark.parametrize("case", [marked(case) for case in CASES])
def test_case(f0, monkeypatch, case):
    if "before" in case:  # these save files
        shutil.copytree(FOLDER / case["group"], case["group"])
    else:
        monkeypatch.chdir(FOLDER)
    for call in case.get("before", ()):
        f0.rows(*call)
    ran = f0(*case["call"], "--json")
    if "refusal" in case or (ran.status and "or_refusal" in case):
        assert ran.status == 2 and case.get("refusal", case.get("or_refusal")) in ran.err, ran
        return
    assert ran.status == 0 and case.get("stderr", "") in ran.err, ran
    rows = list(map(json.loads, ran.out.splitlines()))
    if "intersection" in case:
        assert [row["intersection"]["estimate"] for row in rows] == [case["intersection"]]
        return
    for row, truth in zip(rows, case["estimates"], strict=True) if "estimates" in case else ():
        printed = float(f"{truth:.10g}") if isinstance(truth, float) else truth
        assert row["exact"] and math.isclose(row["estimate"], printed, rel_tol=1e-12), rows
