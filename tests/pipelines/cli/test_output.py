import csv
import json
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from truth import stored

KEYS = ["=1+1", "+cmd", "@x", "-5", "\x1b[2Jhi\u202e", "plain", "$x^$"]


@pytest.fixture
def count(f0):
    f0.file("a.jsonl", "".join(json.dumps({"estimate": key, "v": 1}) + "\n" for key in KEYS))
    return "count", "a.jsonl", "--column", "v", "--by", "estimate"


def test_the_json_line(f0):
    f0.file("a.csv", "state,name\n" + "".join(f"AK,{n}\n" for n in range(263)))
    assert f0("count", "a.csv", "--column", "name", "--by", "state", "--json").out == (
        '{"key": {"state": "AK"}, "estimate": 263, "lower": 263, "upper": 263, "exact": true, '
        '"log2_estimate": 8.04, "sketch": "minimum", "epsilon": 0.05, "delta": 0.05}\n'
    )


def test_the_table_is_aligned_and_carries_no_control_sequence(f0, count):
    lines = f0(*count).out.splitlines()
    assert all(line.isprintable() for line in lines)
    assert lines[1].startswith("\\x1b[2Jhi\\u202e")
    assert len({line.index("minimum") for line in lines[1:]}) == 1
    assert "\x1b" not in f0.error("count", f0.file("a.ip", "\x1b[2J\n"))


@pytest.mark.parametrize("decimal", [pa.decimal32, pa.decimal64, pa.decimal128, pa.decimal256])
def test_decimal_keys_of_every_width(f0, decimal):
    keys = pa.array(map(Decimal, ["2", "1.5", "2"]), decimal(7, 2))
    pq.write_table(pa.table({"k": keys, "v": [1, 2, 3]}), "a.parquet")
    lines = f0("count", "a.parquet", "--column", "v", "--by", "k").out.splitlines()
    assert [line.split()[:2] for line in lines[1:]] == [["1.50", "1"], ["2.00", "2"]]


def test_keys_in_csv_cannot_become_formulas(f0, count):
    assert f0(*count, "--output", "out.csv").out == ""
    with open("out.csv", newline="") as file:
        keys = {row["key_estimate"] for row in csv.DictReader(file)}
    assert keys == {"'=1+1", "'+cmd", "'@x", *KEYS[3:]}


def test_other_outputs_keep_keys_as_they_are(f0, count):
    rows = f0.rows(*count, "--output", "out.jsonl")
    assert [row["key"]["estimate"] for row in rows] == sorted(KEYS)
    assert list(map(json.loads, Path("out.jsonl").read_text().splitlines())) == rows
    f0(*count, "--output", "out.parquet")
    assert [(row["key_estimate"], row["estimate"]) for row in stored("out.parquet")] == [
        (key, 1) for key in sorted(KEYS)
    ]


@pytest.mark.parametrize(("n", "kind"), [(100, Decimal), (300, float), (5000, str)])
def test_parquet_results_hold_any_size(f0, n, kind):
    f0("count", f0.file("a.cnf", f"p cnf {n} 1\n1 0\n"), "--output", "out.parquet")
    value = stored("out.parquet")[0]["estimate"]
    assert type(value) is kind and abs(Decimal(value) / 2 ** (n - 1) - 1) < 1e-9


def test_plots_draw_the_answers(f0, monkeypatch):
    def drawn(*words):
        assert f0(*words, "--plot", "out.png").status == 0 and imread("out.png").std() > 0
        return figures.pop().axes[0]

    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda own, *a, **k: figures.append(own) or save(own, *a, **k)
    )
    f0.file("t.csv", "t,k,v\n2024-01-01,a,1\n2024-01-01,a,3\n2024-01-02,a,1\n2024-01-02,b,2\n")
    bars = drawn("count", "t.csv", "--column", "v", "--by", "k")
    assert [
        (label.get_text(), bar.get_width())
        for label, bar in zip(bars.get_yticklabels(), bars.patches, strict=True)
    ] == [("a", 2), ("b", 1)]
    daily = "t.csv", "--column", "v", "--time", "t", "--window", "1d"
    lines = drawn("count", *daily, "--by", "k").lines
    assert [
        [(str(x)[:10], y) for x, y in zip(*line.get_data(), strict=True)] for line in lines
    ] == [
        [("2024-01-01", 2), ("2024-01-02", 1)],
        [("2024-01-02", 1)],
    ]
    assert drawn("retention", *daily).images[0].get_array().tolist() == [[100, 50], [100, None]]
    (bar,) = drawn("count", f0.file("a.dnf", "p dnf 5000 1\n1 0\n")).patches
    assert bar.get_width() == pytest.approx(1504.8489)  # log10 of 2^4999


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--colum", "x"], "unrecognized arguments"),
        (["--direct_num_workers", "many"], "invalid int"),
        (["--runner", "NoSuchRunner"], "Beam refused"),
        (["--epsilon", "1e-9"], "raise epsilon"),
        (["--delta", "2"], "delta must be"),
        (["--encoding", "klingon"], "invalid encoding"),
        (["--output", "out.xlsx"], "must end in"),
        (["--save", "missing/out.parquet"], "cannot be written"),
        (["--sketch", "sampling", "--save", "s.parquet"], "cannot be saved"),
        (["--window", "1d"], "go together"),
        (["--variables", "3"], "does not apply"),
        (["--by", "chrom"], "no key 'chrom'"),
    ],
)
def test_wrong_calls(f0, flags, said):
    assert said in f0.error("count", f0.file("a.txt", "1\n"), *flags)
