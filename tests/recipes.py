"""How each file of golden/ was made. Those files never change: a new format adds new ones."""

from truth import SKETCHES, filled

from f0beam.sketches import GENOME, IPV6, AffineSpace, Bits, Box, Cnf, Dnf, Estimation, Field, Range

PAPER = {"epsilon": 1, "delta": 0.9, "profile": "paper"}
RECIPES = {
    "empty": ({}, []),
    "text": ({}, ["ada", "grace", ""]),
    "integers": ({"epsilon": 0.3, "seed": 7}, range(5000)),
    "tuples": ({"epsilon": 0.5}, [(i, f"{i}", i / 4) for i in range(2000)]),
    "dnf": ({"epsilon": 1, "universe": Bits(3000)}, [Dnf([[1, -2, 3000], list(range(5, 90))])]),
    "mixed": (
        {"epsilon": 1, "universe": Bits([Field("x", 10, True), Field("y", 6)])},
        [Box([(-99, 300, 3), (5, 9)]), AffineSpace.from_xors([[1, 2], [3, 4, 16], [5], [6]])],
    ),
    "projected": (
        {"epsilon": 1, "delta": 0.9, "universe": Bits.over([2, 4, 6])},
        [Cnf([[1, 2], [-1, 4]])],
    ),
    "ipv6": ({"epsilon": 1, "universe": IPV6}, [Range("2001:db8::", "2001:db8::ffff"), "::1"]),
    "genome": ({"epsilon": 1, "universe": GENOME}, [Box(["chr1", (100, 109)])]),
    "weighted": (
        {"epsilon": 1, "universe": Bits(4, weights={1: "1/3", 2: 1})},
        [Dnf([[1, 2], [-3, 4]])],
    ),
    "paper": (PAPER, range(400)),
    "toeplitz": ({**PAPER, "universe": Bits(16)}, [Range(9, 9000)]),
    "xor": ({**PAPER, "universe": Bits(16), "family": "xor"}, [Range(9, 9000)]),
}
NAMES = [(m, name) for m in SKETCHES for name in RECIPES if (m, name) != (Estimation, "toeplitz")]


def make(method, name):
    options, values = RECIPES[name]
    return filled(method(**options), list(values))
