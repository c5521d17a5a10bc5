"""The paper's model counters, for CNF and DNF. Each builds the sketch that streaming would."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from f0beam.sketches.counting import chains
from f0beam.sketches.counting.ceiling import ceiling
from f0beam.sketches.counting.simplify import total
from f0beam.sketches.errors import F0Error, Stopped, warn
from f0beam.sketches.estimate import Estimate, real, with_bounds, within
from f0beam.sketches.estimation import register_codes
from f0beam.sketches.hashing import polynomial
from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.limits import Limits
from f0beam.sketches.oracles.dnf import DnfOracle
from f0beam.sketches.oracles.oracle import Oracle
from f0beam.sketches.oracles.polynomial import PolynomialOracle
from f0beam.sketches.oracles.sat import CnfOracle
from f0beam.sketches.oracles.support import shrink
from f0beam.sketches.parameters import Family, Parameters, Profile
from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.dnf import Dnf
from f0beam.sketches.sets.universe import Bits
from f0beam.sketches.sizing import registers
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import SketchArray

EXACT_ONLY = "negative weights can only be counted exactly, as the guarantee needs one sign"
_ROUNDING = 0.15  # the share of log(1 + epsilon) that rounding the weights may spend
_MOST_POLYNOMIAL = 10  # variables; past so many, a polynomial's circuit is too hard for the solver
_PADDING = 6  # bits of a polynomial's field beyond n, so that dense formulas have a level


@dataclass(frozen=True)
class ModelCount:
    """The answer of a model counter.

    Args:
        estimate: The number of models, or their weight.
        oracle_calls: The calls to the SAT solver or, for a DNF, to the affine search.
        method: How `count_models` found the answer.
        satisfiable: Whether a formula of weight 0 has a model. Only `count_models` sets it.

    Example:
        >>> from f0beam.sketches import Cnf, count_models
        >>> answer = count_models(Cnf([[1], [1, 2]]))
        >>> answer.estimate, answer.method
        (Estimate(2, exact), 'simplification')
    """

    estimate: Estimate
    oracle_calls: int
    method: str = field(default="", compare=False)
    satisfiable: bool | None = field(default=None, compare=False)


def universe_of(formula: Cnf | Dnf, variables: int | Bits | None) -> Bits:
    if isinstance(variables, Bits):
        return variables
    projection = formula.projection if isinstance(formula, Cnf) else None
    return projection or Bits(formula.variables if variables is None else variables)


def weighed(formula: Cnf, universe: Bits) -> tuple[Cnf, Bits]:
    """A weighted universe's probabilities, as the formula's own weights."""
    if universe.weights is None:
        formula.check(universe)
        return formula, universe
    if formula.weights is not None or formula.projection is not None:
        raise F0Error(
            "give the weights to the Cnf or to the universe, and a projection's to the Cnf"
        )
    weights = dict.fromkeys(universe.labels, Fraction(1, 2)) | universe.weights
    own = Cnf(formula.clauses, formula.xors, weights=weights, multiplier=formula.multiplier)
    return weighed(own, Bits(universe.variables))


class _Run:
    """One count: a sketch to fill, and the oracle that fills it."""

    def __init__(
        self, sketch: str, formula: Cnf | Dnf, parameters: Parameters, limits: Limits
    ) -> None:
        universe, self.limits, self.free = parameters.universe, limits, 0
        assert isinstance(universe, Bits)
        if isinstance(formula, Cnf):
            formula, universe, self.free = shrink(formula, universe, limits)
        self.formula, self.algorithm = (
            formula,
            Algorithm.of(sketch, replace(parameters, universe=universe)),
        )
        self.oracle = self.oracle_of(self.algorithm.choose_hash_functions())
        self.array, (self.threshold, self.repetitions) = (
            SketchArray(self.algorithm),
            self.algorithm.sizes,
        )
        self.oracle.expect(self.threshold * self.repetitions)

    def oracle_of(self, family: HashFamily) -> Oracle:
        universe = self.algorithm.universe
        assert universe is not None
        if isinstance(self.formula, Cnf):
            return CnfOracle(self.formula, universe, family, self.limits)
        return DnfOracle(Dnf.gather([self.formula], universe), family)

    def by_cells(self, search: Callable[[int, int], int]) -> Estimate:
        def members(repetition: int) -> tuple[list[int], int | None]:
            return self.oracle.last_cell(
                repetition, search(repetition, self.threshold), self.threshold
            )

        return self.by_lists(members)

    def by_lists(self, find: Callable[[int], tuple[list[int], int | None]]) -> Estimate:
        for repetition in range(self.repetitions):
            values, limit = find(repetition)
            self.array.values.add_ints(repetition, values, limit)
            if limit is None and len(values) < self.threshold:
                break  # these are all the models, and the first list says so
        return self.array.estimate(0)

    def bounds(self) -> tuple[Fraction, Fraction]:
        """Of a count that was stopped. By Markov's inequality, no cell of any level shows far more
        than its share of the models."""
        width, delta = self.algorithm.width, Fraction(self.algorithm.parameters.delta)
        likely = self.oracle.evidence * delta / ((width + 1) * self.algorithm.searches)
        return Fraction(max(self.oracle.seen, math.floor(likely)) << self.free), Fraction(
            1 << width + self.free
        )


Counter = Callable[[_Run], Estimate]


def _count(
    sketch: str, counter: Counter, formula: Cnf | Dnf, parameters: Parameters, limits: Limits
) -> ModelCount:
    """Weights go into chain formulas, and the count that comes back is scaled."""
    universe, scale, error = parameters.universe, Fraction(1), Fraction(0)
    assert isinstance(universe, Bits)
    is_real = isinstance(formula, Cnf) and formula.is_real
    if isinstance(formula, Cnf):
        most = formula.multiplier * total(universe.labels, formula.weights or {})
        if not formula.is_set:
            allowed = (1 + parameters.epsilon) ** _ROUNDING - 1
            formula, scale, error = chains.unweighted(formula, universe.labels, allowed)
            universe = formula.projection
            if error:
                parameters = replace(
                    parameters, epsilon=(1 + parameters.epsilon) / float(1 + error) - 1
                )
    run = None
    try:
        run = _Run(sketch, formula, replace(parameters, universe=universe), limits)
        found = counter(run).doubled(run.free)
    except Stopped as stop:
        lower, upper = run.bounds() if run else (Fraction(0), most / scale if scale else most)
        stop.bounds = lower * scale / (1 + error), min(upper * scale * (1 + error), most)
        raise
    if scale != 1 or is_real:
        sizes = (
            found.value * scale,
            found.lower * scale / (1 + error),
            found.upper * scale * (1 + error),
        )
        value, low, high = (real(min(Fraction(x), most)) if is_real else int(x) for x in sizes)
        found = Estimate(value, low, high, found.exact and not (error and value))
    return ModelCount(found, run.oracle.calls)


def told(stop: Stopped, formula: Cnf, shown: Sequence[int]) -> Stopped:
    """The same error, with its `bounds` in its message."""
    lower, upper = stop.bounds
    if formula.weights:
        most = ceiling(formula, shown)
        lower, upper = (-most, most) if formula.is_signed(shown) else (lower, min(upper, most))
    return with_bounds(stop, min(lower, upper), upper, formula.is_real)


def _counted(
    sketch: str,
    counter: Counter,
    formula: Cnf | Dnf,
    variables: int | Bits | None,
    parameters: Parameters,
    limits: Limits,
) -> ModelCount:
    if not isinstance(formula, Cnf | Dnf):
        raise F0Error(f"a counter takes a Cnf or a Dnf, not {type(formula).__name__}")
    universe = universe_of(formula, variables)
    if isinstance(formula, Cnf):
        formula, universe = weighed(formula, universe)
        if formula.is_signed(universe.labels):
            raise F0Error(f"{EXACT_ONLY}: use `f0 count`, or count_models")
    parameters = replace(parameters, universe=universe)
    counter = _by_affine_hashes if parameters.family and counter is _estimation else counter
    try:
        return _count(sketch, counter, formula, parameters, limits)
    except Stopped as stop:
        assert isinstance(formula, Cnf)  # only the solver heeds limits
        raise told(stop, formula, universe.labels) from None


def _linear(run: _Run) -> Estimate:
    return run.by_cells(run.oracle.linear_depth)


def _galloping(run: _Run) -> Estimate:
    return run.by_cells(run.oracle.galloping_depth)


def _minimum(run: _Run) -> Estimate:
    return run.by_lists(lambda repetition: (run.oracle.find_min(repetition, run.threshold), None))


def _estimation(run: _Run) -> Estimate:
    paper = run.algorithm.parameters.profile == "paper" and isinstance(run.formula, Cnf)
    return (
        _by_polynomials if paper and run.algorithm.width <= _MOST_POLYNOMIAL else _by_affine_hashes
    )(run)


def _by_affine_hashes(run: _Run) -> Estimate:
    depths = []
    for register in range(run.algorithm.searches):
        if (zeros := run.oracle.find_max_range(register)) is None:
            return run.array.estimate(0)
        depths.append(run.oracle.family.output - zeros)
    run.array.values.add(
        np.zeros(len(depths), np.int64), register_codes(np.arange(len(depths)), np.array(depths))
    )
    return run.array.estimate(0)


def _by_polynomials(run: _Run) -> Estimate:
    """As the paper states it: FlajoletMartin's registers give r, and the others' are s-wise
    independent."""
    parameters, universe, groups = run.algorithm.parameters, run.algorithm.universe, run.repetitions
    assert isinstance(run.formula, Cnf) and universe is not None
    output = universe.width + _PADDING
    run.oracle = run.oracle_of(HashFamily("xor", parameters.seed, universe.width, output))
    rough = [run.oracle.find_max_range(register) for register in range(groups)]
    if rough[0] is None:
        return run.array.estimate(0)
    table = polynomial.coefficients(
        parameters.seed, run.threshold * groups, polynomial.independence(parameters.epsilon)
    )
    oracle = PolynomialOracle(run.formula, universe, output, len(table), run.limits)
    zeros = [oracle.find_max_range([c % (1 << output) for c in own]) for own in table.T.tolist()]
    run.oracle.calls += oracle.calls
    mean, depth = registers.paper_mean(output - np.array(rough + zeros), groups, output, None)
    return Estimate.around(
        Fraction(mean) * 2 ** (output - depth), parameters=run.algorithm.parameters, at_least=1
    )


def _flajolet_martin(run: _Run) -> Estimate:
    if (zeros := run.oracle.find_max_range(0)) is None:
        return run.array.estimate(0)
    if run.algorithm.parameters.weighted:
        raise F0Error("FlajoletMartin counts models, and takes no weights")
    size = Fraction(1 << zeros)
    return within(size, Fraction(5), run.algorithm.parameters, 1)


BY_SKETCH = {"minimum": _minimum, "bucketing": _galloping, "estimation": _estimation}


def count_by(sketch: str, formula: Cnf, parameters: Parameters, limits: Limits) -> ModelCount:
    """The counter of this sketch, on a formula that has a projection and no negative weight."""
    return _count(
        sketch, BY_SKETCH[sketch], formula, replace(parameters, universe=formula.projection), limits
    )


def approx_mc(
    formula: Cnf | Dnf,
    variables: int | Bits | None = None,
    *,
    epsilon: float = 0.8,
    delta: float = 0.2,
    seed: int = 0,
    profile: Profile = "tight",
    family: Family | None = None,
    timeout: float | None = None,
    memory_limit: int | None = None,
) -> ModelCount:
    """Estimate the number of models of a formula with ApproxMC.

    This is the Bucketing sketch, with a linear search for its level. `approx_mc2` gives the same
    answer with fewer calls to the solver.

    Args:
        formula: The `Cnf` or `Dnf` whose models are counted.
        variables: The number of variables, or a universe. The default is the formula's projection,
            or else its highest variable.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        timeout: The seconds after which the SAT solver gives up, and `Timeout` is raised.
        memory_limit: The bytes of memory above which it gives up, and `OutOfMemory` is raised.

    Example:
        >>> from f0beam.sketches import Cnf, approx_mc
        >>> size = approx_mc(Cnf([[1, 2], [-1, 3]]), 30).estimate
        >>> size.lower <= 2**29 <= size.upper
        True
    """
    parameters = Parameters(epsilon, delta, seed, None, profile, family)
    return _counted(
        "bucketing", _linear, formula, variables, parameters, Limits.of(timeout, memory_limit)
    )


def approx_mc2(
    formula: Cnf | Dnf,
    variables: int | Bits | None = None,
    *,
    epsilon: float = 0.8,
    delta: float = 0.2,
    seed: int = 0,
    profile: Profile = "tight",
    family: Family | None = None,
    timeout: float | None = None,
    memory_limit: int | None = None,
) -> ModelCount:
    """Estimate the number of models of a formula with ApproxMC2.

    This is the Bucketing sketch, with a galloping search for its level.

    Args:
        formula: The `Cnf` or `Dnf` whose models are counted.
        variables: The number of variables, or a universe. The default is the formula's projection,
            or else its highest variable.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        timeout: The seconds after which the SAT solver gives up, and `Timeout` is raised.
        memory_limit: The bytes of memory above which it gives up, and `OutOfMemory` is raised.

    Example:
        >>> from f0beam.sketches import Cnf, approx_mc2
        >>> size = approx_mc2(Cnf([[1, 2], [-1, 3]]), 30).estimate
        >>> size.lower <= 2**29 <= size.upper
        True
    """
    parameters = Parameters(epsilon, delta, seed, None, profile, family)
    return _counted(
        "bucketing", _galloping, formula, variables, parameters, Limits.of(timeout, memory_limit)
    )


def approx_model_count_min(
    formula: Cnf | Dnf,
    variables: int | Bits | None = None,
    *,
    epsilon: float = 0.8,
    delta: float = 0.2,
    seed: int = 0,
    profile: Profile = "tight",
    family: Family | None = None,
    timeout: float | None = None,
    memory_limit: int | None = None,
) -> ModelCount:
    """Estimate the number of models of a formula from their smallest hash values.

    This is the paper's ApproxModelCountMin: the Minimum sketch, filled by FindMin.

    Args:
        formula: The `Cnf` or `Dnf` whose models are counted.
        variables: The number of variables, or a universe. The default is the formula's projection,
            or else its highest variable.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        timeout: The seconds after which the SAT solver gives up, and `Timeout` is raised.
        memory_limit: The bytes of memory above which it gives up, and `OutOfMemory` is raised.

    Example:
        >>> from f0beam.sketches import Cnf, approx_model_count_min
        >>> size = approx_model_count_min(Cnf([[1, 2], [-1, 3]]), 30).estimate
        >>> size.lower <= 2**29 <= size.upper
        True
    """
    parameters = Parameters(epsilon, delta, seed, None, profile, family)
    return _counted(
        "minimum", _minimum, formula, variables, parameters, Limits.of(timeout, memory_limit)
    )


def approx_model_count_est(
    formula: Cnf | Dnf,
    variables: int | Bits | None = None,
    *,
    epsilon: float = 0.8,
    delta: float = 0.2,
    seed: int = 0,
    profile: Profile = "tight",
    family: Family | None = None,
    timeout: float | None = None,
    memory_limit: int | None = None,
) -> ModelCount:
    """Estimate the number of models of a formula from the zeros that start their hashes.

    This is the paper's ApproxModelCountEst: the Estimation sketch, filled by FindMaxRange. In the
    paper's profile, a CNF of up to 10 independent variables is hashed by polynomials, unless
    `family="xor"`.

    Args:
        formula: The `Cnf` or `Dnf` whose models are counted.
        variables: The number of variables, or a universe. The default is the formula's projection,
            or else its highest variable.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        timeout: The seconds after which the SAT solver gives up, and `Timeout` is raised.
        memory_limit: The bytes of memory above which it gives up, and `OutOfMemory` is raised.

    Example:
        >>> from f0beam.sketches import Cnf, approx_model_count_est
        >>> size = approx_model_count_est(Cnf([[1, 2], [-1, 3]]), 30).estimate
        >>> size.lower <= 2**29 <= size.upper
        True
    """
    parameters = Parameters(epsilon, delta, seed, None, profile, family)
    return _counted(
        "estimation", _estimation, formula, variables, parameters, Limits.of(timeout, memory_limit)
    )


def flajolet_martin(
    formula: Cnf | Dnf,
    variables: int | Bits | None = None,
    *,
    epsilon: float = 0.8,
    delta: float = 0.2,
    seed: int = 0,
    profile: Profile = "tight",
    family: Family | None = None,
    timeout: float | None = None,
    memory_limit: int | None = None,
) -> ModelCount:
    """Estimate the number of models of a formula roughly, with one hash function.

    The estimate is 2^r, for the most zeros r that start a model's hash; in the paper's profile that
    is a dense XOR. The bounds are a factor of 5 to each side, and hold with probability 3/5.

    Args:
        formula: The `Cnf` or `Dnf` whose models are counted.
        variables: The number of variables, or a universe. The default is the formula's projection,
            or else its highest variable.
        epsilon: It has no effect, since the accuracy is fixed.
        delta: It has no effect either.
        seed: Chooses the hash functions.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        timeout: The seconds after which the SAT solver gives up, and `Timeout` is raised.
        memory_limit: The bytes of memory above which it gives up, and `OutOfMemory` is raised.

    Example:
        >>> from f0beam.sketches import Dnf, flajolet_martin
        >>> size = flajolet_martin(Dnf([[1]]), 30).estimate
        >>> size.upper <= 5 * size.value
        True
    """
    if (epsilon, delta) != (0.8, 0.2):
        warn("epsilon and delta have no effect on flajolet_martin: to choose them, use approx_mc2")
    hashes = family or ("xor" if profile == "paper" else None)
    parameters = Parameters(1, 0.5, seed, None, profile, hashes)
    return _counted(
        "bucketing",
        _flajolet_martin,
        formula,
        variables,
        parameters,
        Limits.of(timeout, memory_limit),
    )
