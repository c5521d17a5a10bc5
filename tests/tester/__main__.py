"""Tries the seeds from FIRST on, and prints each failure, shrunk."""

import argparse
import contextlib
import sys

from tester import check, scenario
from tester.eager import eagerly
from tester.sets import check as of_sets

parser = argparse.ArgumentParser("tester", description=__doc__)
parser.add_argument("first", type=int)
parser.add_argument("count", type=int)
parser.add_argument("--on-beam", action="store_true", help="run each job on Beam, which is slow")
parser.add_argument("--sets", action="store_true", help="draw files of sets and formulas")
parser.add_argument("--most", type=int, default=10, help="stop after so many failures")
arguments = parser.parse_args()

draw, checker = (of_sets.draw, of_sets) if arguments.sets else (scenario.draw, check)
tried = failed = 0
with contextlib.nullcontext() if arguments.on_beam else eagerly():
    while tried < arguments.count and failed < arguments.most:
        drawn = draw(arguments.first + tried)
        if checker.failure(drawn):
            print(f"seed {arguments.first + tried}: {checker.report(drawn)}\n", flush=True)
            failed += 1
        tried += 1
print(f"{tried - failed} passed, {failed} failed")
sys.exit(bool(failed))
