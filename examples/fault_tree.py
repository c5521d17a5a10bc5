"""A fault tree's probability: its minimal cut sets are the terms of a weighted DNF."""

from f0beam.sketches import Bits, Dnf, Estimate, Minimum

FAILURES = {"tank": 1e-6, "grid": 0.01, "diesel": 0.02, "pump a": 0.003, "pump b": 0.003}
CUT_SETS = [["tank"], ["grid", "diesel"], ["pump a", "pump b"], ["grid", "pump a"]]


def top_event(cut_sets: list[list[str]], failures: dict[str, float]) -> Estimate:
    variable = {event: number for number, event in enumerate(failures, 1)}
    weights = {variable[event]: chance for event, chance in failures.items()}
    sketch = Minimum(universe=Bits(len(failures), weights=weights))
    sketch.add(Dnf([variable[event] for event in cut] for cut in cut_sets))
    return sketch.estimate()


if __name__ == "__main__":
    print(top_event(CUT_SETS, FAILURES))
