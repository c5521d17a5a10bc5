"""CNF beside pyapproxmc, and the bytes of distributed counting beside the paper's bounds."""

import json
import math
import statistics
from fractions import Fraction

import numpy as np
import pyapproxmc

from benchmarks import inputs
from benchmarks.harness import Setting, figure, heading, row
from f0beam.sketches import Bits, Bucketing, Cnf, Dnf, Estimation, Minimum, approx_mc2
from f0beam.sketches.counting.distributed import Protocol
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.affine import parity


def _plain_clauses(formula: Cnf, variables: int) -> list[list[int]]:
    """pyapproxmc takes no XOR clauses, so each becomes a chain over new variables."""
    clauses = list(formula.clauses)
    for (total, *rest), rhs in map(parity, formula.xors):
        for other in rest:
            variables += 1
            clauses += [
                [a * total, b * other, a * b * -variables] for a in (1, -1) for b in (1, -1)
            ]
            total = variables
        clauses.append([total if rhs else -total])
    return clauses


def _approxmc(clauses: list[list[int]], universe: Bits) -> int:
    counter = pyapproxmc.Counter(epsilon=0.8, delta=0.2)
    counter.add_clauses([*clauses, [universe.labels[-1], -universe.labels[-1]]])
    cells, hashes = counter.count(list(universe.labels))
    return int(cells << hashes)


def cnf(setting: Setting) -> None:
    heading(
        "CNF, in process, at epsilon = 0.8 and delta = 0.2",
        "formula",
        "f0beam",
        "of the truth",
        "pyapproxmc",
        "of the truth",
        "ratio",
    )
    if not setting.data:
        row("not run: give --data", *[""] * 5)
        return
    ratios = []
    for case in json.loads((setting.data / "expected.json").read_text()):
        if not case["file"].startswith("cnf/"):
            continue
        formula, universe = inputs.read_formula(setting.data / case["file"])
        assert isinstance(formula, Cnf)
        clauses = _plain_clauses(formula, max(formula.variables, universe.labels[-1]))
        steps = (
            lambda f=formula, u=universe: approx_mc2(f, u).estimate.value,
            lambda c=clauses, u=universe: _approxmc(c, u),
        )
        ours, theirs = setting.medians(*steps)
        shares = [Fraction(step()) / int(case["exact"]) for step in steps]
        right = 1 / 1.8 <= shares[1] <= 1.8
        ratios += [theirs / ours] * right
        verdict = figure(theirs / ours, "×") if right else "pyapproxmc is wrong"
        row(
            case["file"][4:],
            figure(ours),
            f"{float(shares[0]):.3g}",
            figure(theirs),
            f"{float(shares[1]):.3g}",
            verdict,
        )
    mean = statistics.geometric_mean(ratios)
    row(
        "geometric mean where pyapproxmc is right",
        *[""] * 4,
        figure(mean, "×"),
    )


def distributed(setting: Setting) -> None:
    heading(
        "Bytes that the sites send, at delta = 0.2, on terms of width n/2",
        "k",
        "ε",
        "n",
        "Bucketing, short",
        "Bucketing",
        "Minimum",
        "Estimation",
        "k(n + 1/ε²)·log(1/δ)",
        "kn/ε²·log(1/δ)",
    )
    grid = [
        (4, 0.4, 64),
        (16, 0.4, 64),
        (64, 0.4, 64),
        (4, 0.2, 64),
        (4, 0.1, 64),
        (4, 0.4, 256),
        (4, 0.4, 1024),
    ]
    for sites, epsilon, n in grid[: None if setting.scale == 1 else 1]:
        terms, sent = inputs.terms(n, np.full(2 * sites, n // 2)), []
        for method, short in (
            (Bucketing, True),
            (Bucketing, False),
            (Minimum, False),
            (Estimation, False),
        ):
            protocol = Protocol(method.name, Parameters(epsilon, 0.2, 0, Bits(n)), sites, short)
            sketches = [
                method(epsilon, protocol.algorithm.parameters.delta, universe=Bits(n))
                for _ in range(sites)
            ]
            for site, sketch in enumerate(sketches):
                sketch.add(Dnf(terms[site::sites]))
            sent.append(protocol.coordinate(list(map(protocol.message, sketches))).bytes_sent)
        bounds = (
            sites * bits * math.log2(1 / 0.2) / 8 for bits in (n + epsilon**-2, n * epsilon**-2)
        )
        row(sites, epsilon, n, *(f"{size:,.0f}" for size in (*sent, *bounds)))
