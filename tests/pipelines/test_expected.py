"""Real public files against their exact answers, where that data lies beside the checkout."""

import json
from decimal import Decimal

import pytest
from truth import ROOT, within

DATA = ROOT.parent / "shared" / "data"
LISTING = DATA / "expected.json"
ABSENT = pytest.param(
    None, marks=pytest.mark.skip(reason="../shared/data is not beside the checkout")
)
CASES = json.loads(LISTING.read_text()) if LISTING.exists() else [ABSENT]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case and case["file"])
def test_within_epsilon(f0, case):
    (row,) = f0.rows("count", DATA / case["file"], *case["args"])
    assert row["epsilon"] == (0.8 if case["file"].startswith("cnf/") else 0.05)
    assert within(row["estimate"], Decimal(case["exact"]), 0 if row["exact"] else row["epsilon"])
    if "by" in case:
        found = f0.by_key("count", DATA / case["file"], *case["args"], "--by", case["by"])
        assert {key for (key,) in found} == set(case["exact_by_key"])
        assert all(
            within(found[key,], Decimal(exact)) for key, exact in case["exact_by_key"].items()
        )
