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
EXACT = ("ip/", "bed/", "dnf/nsa_readme", "dnf/pepin_readme_w", "dnf/ft_three", "dnf/ft_chinese")
CASES = json.loads(LISTING.read_text()) if LISTING.exists() else [ABSENT]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case and case["file"])
@pytest.mark.parametrize(
    "named", [False, pytest.param(True, marks=pytest.mark.long)], ids=["auto", "named"]
)
@pytest.mark.long
def test_within_epsilon(f0, case, named):
    sketch = "sampling" if "float" in case["args"] else "minimum"
    words = "count", DATA / case["file"], *case["args"], *(["--sketch", sketch] * named)
    (row,) = f0.rows(*words)
    assert row["epsilon"] == (0.8 if case["file"].startswith("cnf/") else 0.05)
    rounding = 0 if isinstance(row["estimate"], int) else 1e-9
    assert row["exact"] or named or not case["file"].startswith(EXACT)
    assert within(
        row["estimate"], Decimal(case["exact"]), rounding if row["exact"] else row["epsilon"]
    )
    if "by" in case:
        found = f0.by_key(*words, "--by", case["by"])
        assert {key for (key,) in found} == set(case["exact_by_key"])
        assert all(
            within(found[key,], Decimal(exact)) for key, exact in case["exact_by_key"].items()
        )
