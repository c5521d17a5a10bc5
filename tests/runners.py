"""The jobs that every runner is given."""

import os
import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from truth import pigeonhole, random_terms

from f0beam.sketches import Cnf, Dnf

PRISM = ["--runner=PrismRunner", f"--prism_location={os.environ.get('F0_PRISM')}"]
ON_PRISM = bool(os.environ.get("F0_STREAM_ON_PRISM"))  # .ci/run tests streams there too
STREAMING = *(PRISM if ON_PRISM else ["--runner=BundleBasedDirectRunner"]), "--streaming"
DASK = "--runner=apache_beam.runners.dask.dask_runner.DaskRunner"
JOBS = {
    "keys": ["rows.parquet", "--column", "user", "--by", "site", "--sketch", "estimation"],
    "windows": ["rows.parquet", "--column=user", "--time=time", "--window=1d", "--every=12h"],
    "dnf": ["a.dnf"],
    "cnf": ["a.cnf", "--delta", 0.01],
    "addresses": ["a.ip"],
}


def make_files(f0):
    rng, n = np.random.default_rng(0), 200_000
    rows = {
        "site": rng.choice(["a", "b", "c", None], n),
        "user": rng.integers(0, 10**5, n),
        "time": rng.integers(0, 5 * 86400, n),
    }
    pq.write_table(pa.table(rows), "rows.parquet", row_group_size=10_000)
    f0.file("a.dnf", Dnf(random_terms(random.Random(0), 5000, 3000, 20)).to_dimacs(5000))
    f0.file("a.cnf", Cnf(random_terms(random.Random(0), 20, 30, 3)).to_dimacs(20))
    f0.file(
        "a.ip", "".join(f"10.{n % 256}.{n // 256}.0/25\n2001:db8:{n:x}::/60\n" for n in range(4000))
    )


def hard_formula(f0):
    f0.count(f0.file("easy.cnf", "p cnf 2 1\n1 2 0\n"), "--save", "easy.parquet")  # compiles
    return f0.file("hard.cnf", Cnf(pigeonhole(13)).to_dimacs())
