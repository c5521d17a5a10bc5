"""count_models: the answer for one CNF, by whichever means is first to find it."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from f0beam.sketches.counting import counters, ganak
from f0beam.sketches.counting.counters import ModelCount
from f0beam.sketches.counting.simplify import (
    Part,
    is_satisfiable,
    product,
    simplify,
    total,
    weight_of,
)
from f0beam.sketches.errors import F0Error, Stopped, TooCostly
from f0beam.sketches.estimate import Estimate, real
from f0beam.sketches.exact import shannon
from f0beam.sketches.exact.budget import STEPS, Budget, OverBudget
from f0beam.sketches.limits import Limits, resident
from f0beam.sketches.oracles.sat import Solver, renumber
from f0beam.sketches.parameters import Family, HashingOrAuto, Parameters, Profile
from f0beam.sketches.sets.cnf import Cnf, WeightPair
from f0beam.sketches.sets.universe import Bits

_MOST_LISTED = 64  # models of a part that are found one by one
_MOST_EXPANDED = 2000  # clauses of a part that Shannon's expansion is tried on
_SMALL = 1000  # clauses of a formula that is simplified before Ganak is started
_SMALL_PART = 100  # clauses of a part that is expanded before Ganak is started
_GRACE = 1.0  # seconds from its start in which Ganak may still replace an estimate
# Seconds for each variable that Ganak has to itself. Hashing takes longer, and slows it by half.
_HEAD_START, _LONGEST_HEAD_START = 0.001, 5.0
_WEIGHT_BITS = 10  # about so many variables spell out a weight
_MOST_HASHED = 3  # each further part that is hashed makes every one dearer


def _hashing_sketch(sketch: str) -> str:
    """Under "auto" it is Minimum, which needs the fewest calls to the solver."""
    if sketch != "auto" and sketch not in counters.BY_SKETCH:
        raise F0Error(f"the sketch is auto, minimum, bucketing or estimation, not {sketch!r}")
    return sketch.replace("auto", "minimum")


class _Overtaken(Exception):
    """Ganak has the answer."""


class _Race(Limits):
    """The limits, and Ganak's progress, are looked at between the solver's calls."""

    rival: ganak.Ganak | None = None
    _due = 0.0

    def check(self) -> None:
        if self.rival is not None and time.time() > self._due:
            self._due = time.time() + 0.01
            if self.rival.result() is not None:
                raise _Overtaken
            if self.memory and self.rival.running and resident() + self.rival.memory > self.memory:
                self.rival.stop()
        super().check()


def count_models(
    formula: Cnf,
    variables: int | Bits | None = None,
    epsilon: float = 0.8,
    delta: float = 0.2,
    seed: int = 0,
    *,
    sketch: HashingOrAuto = "auto",
    profile: Profile = "tight",
    family: Family | None = None,
    timeout: float | None = None,
    memory_limit: int | None = None,
) -> ModelCount:
    """Count the models of a CNF, or sum their weights, by whichever method is fastest.

    The formula is simplified, its small parts are counted exactly, and the others are hashed. With
    a negative weight nothing is hashed, so the answer is exact.

    Args:
        formula: The `Cnf` whose models are counted.
        variables: The number of variables, or a universe. The default is the formula's projection,
            or else its highest variable.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions.
        sketch: With "auto", the exact counter Ganak runs beside the hashing, where it is installed,
            and the first to finish answers. A named sketch never uses Ganak, and always hashes the
            largest part.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        timeout: The seconds after which the SAT solver gives up, and `Timeout` is raised.
        memory_limit: The bytes of memory above which it gives up, and `OutOfMemory` is raised.

    Example:
        >>> from f0beam.sketches import Cnf, count_models
        >>> count_models(Cnf([[1, 2]]), 10).estimate
        Estimate(768, exact)
        >>> count_models(Cnf([[1, 2]], weights={1: 0.25, 2: 0.5})).estimate
        Estimate(0.625, exact)
    """
    parameters = Parameters(epsilon, delta, seed, None, profile, family)
    return count_within(formula, variables, parameters, sketch, Limits.of(timeout, memory_limit))


def count_within(
    formula: Cnf, variables: int | Bits | None, parameters: Parameters, sketch: str, limits: Limits
) -> ModelCount:
    """`count_models`, under limits that a whole job shares."""
    if not isinstance(formula, Cnf):
        raise F0Error(f"count_models takes a Cnf, not {type(formula).__name__}")
    if not (variables or formula.variables):
        formula = Cnf(formula.clauses, formula.xors, [], multiplier=formula.multiplier)
    formula, universe = counters.weighed(formula, counters.universe_of(formula, variables))
    if sketch != "auto" and formula.is_signed(universe.labels):
        raise F0Error(f"{counters.EXACT_ONLY}: name no sketch")
    race = _Race(limits.deadline, limits.memory)
    count = _Count(formula, universe, parameters, sketch, race)
    answer: ModelCount | None
    try:
        answer = count.run()
    except _Overtaken:
        answer = count.by_ganak(0)
    except Stopped as stop:
        stop.bounds = count.bounds
        raise counters.told(stop, formula, universe.labels) from None
    finally:
        if race.rival is not None:
            race.rival.stop()
    assert answer is not None
    if not answer.estimate.value and (formula.weights or not formula.multiplier):
        return replace(answer, satisfiable=is_satisfiable(formula, Limits(race.deadline)))
    return answer


class _Count:
    """`factor` times the counts of the `parts` that are left is the answer."""

    def __init__(
        self, formula: Cnf, universe: Bits, parameters: Parameters, sketch: str, race: _Race
    ) -> None:
        self._formula, self._shown, self._parameters = formula, universe.labels, parameters
        self._sketch, self._auto, self._race = _hashing_sketch(sketch), sketch == "auto", race
        self._weights, self._started = formula.weights or {}, 0.0
        # What is known of the answer so far, unless a weight is negative.
        self.bounds = Fraction(0), formula.multiplier * total(self._shown, self._weights)

    def run(self) -> ModelCount:
        try:
            answer = self._by_parts()
        except (TooCostly, MemoryError):  # Ganak may yet manage
            self._await_ganak()
            raise
        if answer.estimate.exact:
            return answer
        return self.by_ganak(self._started + _GRACE - time.time()) or answer

    def _await_ganak(self, until: float = math.inf) -> None:
        while self._race.rival is not None and self._race.rival.running and time.time() < until:
            time.sleep(0.01)
            self._race.check()
        if self.by_ganak(0):
            raise _Overtaken

    def _start_ganak(self) -> None:
        if self._auto and self._race.rival is None and ganak.is_installed():
            self._race.rival, self._started = ganak.Ganak(self._formula, self._shown), time.time()

    def by_ganak(self, seconds: float) -> ModelCount | None:
        found = self._race.rival.result(seconds) if self._race.rival else None
        return None if found is None else ModelCount(self._exactly(found), 0, "ganak", bool(found))

    def _exactly(self, size: Fraction) -> Estimate:
        return Estimate.exactly(real(size) if self._formula.is_real else int(size))

    def _by_parts(self) -> ModelCount:
        if len(self._formula.clauses) > _SMALL:
            self._start_ganak()
        factor, parts = simplify(self._formula, self._shown, self._race)
        self._bound(factor, factor, parts)
        if factor and parts and len(parts[-1].clauses) > _SMALL_PART:
            self._start_ganak()
        hard: list[Part] = []
        for part in parts if factor else ():
            largest = part is parts[-1]
            size = self._cheaply(part, len(hard), largest) if self._auto or not largest else None
            if size is None:
                self._start_ganak()
                hard.append(part)
            else:
                factor *= size
        if not hard:
            return ModelCount(self._exactly(factor), 0, "simplification", bool(factor))
        if self._formula.is_signed(self._shown):
            why = (
                "gave up on it" if ganak.is_installed() else "is not installed (the extra [ganak])"
            )
            raise TooCostly(f"{counters.EXACT_ONLY}; this formula needs Ganak, which {why}")
        shown = [v for part in hard for v in part.shown]
        variables = len(shown) + _WEIGHT_BITS * len(self._weights.keys() & shown)
        self._await_ganak(self._started + min(_HEAD_START * variables, _LONGEST_HEAD_START))
        return self._hashed(factor, _grouped(hard))

    def _bound(self, lower: Fraction, upper: Fraction, left: list[Part]) -> None:
        """Each part has a model, so it weighs at least as much as its lightest assignment."""
        shown = [v for part in left for v in part.shown]
        lightest = product(min(self._weights[v]) for v in shown if v in self._weights)
        self.bounds = lower * lightest, upper * total(shown, self._weights)

    def _cheaply(self, part: Part, failures: int, largest: bool) -> Fraction | None:
        self._race.check()
        if failures < 4 and _may_expand(part, self._weights):
            try:
                return _expanded(part, self._weights, Budget(STEPS // 4 if largest else STEPS))
            except OverBudget:
                pass
        if largest and not self._weights and 1 << len(part.shown) > _MOST_LISTED:
            # Hashing starts by listing models too.
            return None
        if 1 << len(part.shown) > _MOST_LISTED:
            self._start_ganak()
        return _listed(part, self._weights, self._race)

    def _hashed(self, factor: Fraction, parts: list[Part]) -> ModelCount:
        """Each part gets an equal share of what is left of delta, and of log(1 + epsilon). One that
        turns out exact spends neither."""
        given, answers = self._parameters, list[ModelCount]()
        accuracy, delta = math.log1p(given.epsilon), given.delta
        value = lower = upper = factor
        for place, part in enumerate(parts):
            left = len(parts) - place
            epsilon = (
                given.epsilon if left == 1 and delta == given.delta else math.expm1(accuracy / left)
            )
            own = replace(
                given, epsilon=epsilon, delta=delta / left, seed=(given.seed + place) % 2**63
            )
            try:
                answers.append(
                    counters.count_by(self._sketch, part.formula(self._weights), own, self._race)
                )
            except Stopped as error:
                self._bound(lower * error.bounds[0], upper * error.bounds[1], parts[place + 1 :])
                raise
            found = answers[-1].estimate
            value, lower, upper = (
                a * Fraction(b)
                for a, b in zip(
                    (value, lower, upper), (found.value, found.lower, found.upper), strict=True
                )
            )
            if not found.exact:
                accuracy, delta = accuracy - accuracy / left, delta - own.delta
        numbers = [real(x) if self._formula.is_real else int(x) for x in (value, lower, upper)]
        estimate = Estimate(
            numbers[0], numbers[1], numbers[2], all(a.estimate.exact for a in answers)
        )
        return ModelCount(estimate, sum(a.oracle_calls for a in answers), self._sketch)


def _grouped(parts: list[Part]) -> list[Part]:
    """The same conjunction in a few parts of like size, smallest first."""
    groups: list[Part] = []
    for part in reversed(parts):
        if len(groups) == _MOST_HASHED:
            other = groups.pop(0)
            shown = sorted(part.shown + other.shown)
            part = Part(part.clauses + other.clauses, part.xors + other.xors, shown, True)
        groups = sorted([*groups, part], key=lambda group: len(group.shown))
    return groups


def _may_expand(part: Part, weights: Mapping[int, WeightPair]) -> bool:
    """Weights that add up to 0 cannot be made chances."""
    if len(part.clauses) > _MOST_EXPANDED or part.projected or part.xors:
        return False
    return all(sum(weights[v]) for v in part.shown if v in weights)


def _expanded(part: Part, weights: Mapping[int, WeightPair], budget: Budget) -> Fraction:
    """A CNF fails where the DNF of its negated clauses holds."""
    chances = {v: weights[v][0] / sum(weights[v]) for v in part.shown if v in weights}
    failing = shannon.probability(([-v for v in c] for c in part.clauses), chances, budget)
    return (1 - failing) * total(part.shown, weights)


def _listed(part: Part, weights: Mapping[int, WeightPair], limits: Limits) -> Fraction | None:
    solver, size = Solver(limits), Fraction(0)
    solver.load(*renumber(Cnf(part.clauses, part.xors), part.shown))
    for _ in range(_MOST_LISTED + 1):
        satisfiable, model = solver.solve([])
        if not satisfiable:
            return size
        signs = [1 if true else -1 for true in model[1 : len(part.shown) + 1]]
        solver.add_clause([-sign * place for place, sign in enumerate(signs, 1)])
        size += weight_of((sign * v for sign, v in zip(signs, part.shown, strict=True)), weights)
    return None
