"""Counting the models of CNFs: of their union by a sketch, or of each by the best means."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import pyarrow as pa

from f0beam.sketches import Bits, Cnf, F0Error, ModelCount
from f0beam.sketches.counting.counters import BY_SKETCH
from f0beam.sketches.counting.models import count_within
from f0beam.sketches.errors import Stopped
from f0beam.sketches.limits import NEVER, Deadline, Limits
from f0beam.sketches.parameters import Family, HashingOrAuto, Output, Parameters, Profile
from f0beam.sketches.rows import KeyedBatch, RowBatch, SetRows
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.table import Recipe
from f0beam.transforms import results
from f0beam.transforms.base import Step, combine_globally, display
from f0beam.transforms.bulk import as_results
from f0beam.transforms.combiners import combine_fn
from f0beam.transforms.errors import carrying
from f0beam.transforms.grain import Mark, is_bulk, marked


def _shares(formula: Cnf, recipe: Recipe) -> Iterator[RowBatch]:
    algorithm = recipe.algorithm
    assert algorithm.universe is not None
    for share in formula.shares(algorithm.universe, algorithm.searches):
        yield RowBatch(SetRows([share]))


class CountModels(beam.PTransform):
    """Count the assignments that satisfy at least one of a collection of CNFs.

    Each repetition of each formula may run on a worker of its own. To count each formula apart, or
    with weights, use `CountEachFormula`.

    Args:
        universe: The `Bits` whose variables the formulas share.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        sketch: The kind of sketch.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        output: "estimate" for an `Estimate`, or "sketch" for the sketch itself.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Bits, Cnf
        >>> from f0beam.transforms import CountModels
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     formulas = pipeline | beam.Create([Cnf([[1], [2]]), Cnf([[3]])])
        ...     _ = formulas | CountModels(Bits(3)) | beam.Map(print)
        Estimate(5, exact)
    """

    def __init__(
        self,
        universe: Bits,
        epsilon: float = 0.8,
        delta: float = 0.2,
        seed: int = 0,
        *,
        sketch: HashingOrAuto = "bucketing",
        profile: Profile = "tight",
        family: Family | None = None,
        output: Output = "estimate",
    ) -> None:
        super().__init__()
        parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        self._recipe = Recipe.named(sketch, parameters)
        self._fn = combine_fn(self._recipe, output)

    def expand(self, formulas: beam.PCollection) -> beam.PCollection:
        shares = formulas | beam.FlatMap(_shares, self._recipe).with_output_types(Any)
        counted = shares | beam.Reshuffle() | combine_globally(self._fn, formulas)
        return marked(counted, Mark(merged=True))


@dataclass(frozen=True)
class _Counter:
    """The arguments of `count_models`, for each form in which a formula may come."""

    parameters: Parameters
    sketch: str
    variables: int | Bits | None
    timeout: float | None
    memory_limit: int | None

    def count(self, element: Any) -> Iterable[Any]:
        if isinstance(element, tuple):
            return ((element[0], answer) for answer in self.count(element[1]))
        if isinstance(element, KeyedBatch):
            return self._results(element)
        if isinstance(element, RowBatch):
            return self._answers(element)
        return [self._one(element, self.variables, NEVER)]

    def _one(self, formula: Cnf, variables: int | Bits | None, deadline: Deadline) -> ModelCount:
        if deadline.at is None:
            deadline = Deadline.after(self.timeout, deadline.job)
        limits = Limits(deadline, self.memory_limit)
        return count_within(formula, variables, self.parameters, self.sketch, limits)

    def _answers(self, rows: RowBatch) -> Iterator[ModelCount]:
        if self.variables is not None:
            raise F0Error("for formulas in files, give variables= to ReadSets")
        with carrying(Stopped), rows.blamed():
            for batch in rows.values:
                if not isinstance(batch, Formulas):
                    raise F0Error("CountEachFormula takes CNFs: other sets go to FindMin")
                for formula in batch.formulas:
                    yield self._one(formula, batch.universe, batch.deadline)

    def _results(self, batch: KeyedBatch) -> Iterator[results.ResultTable]:
        place = batch.rows.origin.place[0] if batch.rows.origin else 0
        # Where no sketch answered, it is the one that a stored CNF gets.
        usual = self.sketch.replace("auto", "bucketing")
        for number, answer in enumerate(self._answers(batch.rows)):
            sketch = answer.method if answer.method in BY_SKETCH else usual
            values = results.of_estimates([answer.estimate])
            values |= results.settings(sketch, self.parameters, 1)
            values["method"] = pa.array([answer.method])
            name = f"{place}-{uuid.uuid4().hex}-{number}"
            yield results.ResultTable(pa.table(batch.keys), pa.table(values), None, name, answer)


class CountEachFormula(Step):
    """Count the models of each CNF, as `count_models` does, and emit its `ModelCount`.

    It takes `Cnf`s, (key, `Cnf`) pairs, or what `ReadSets` emits, and keeps the keys. From what is
    read with `bulk=True`, it emits tables of results.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions.
        sketch: With "auto", the exact counter Ganak runs beside the hashing, and the first to
            finish answers. A named sketch never uses Ganak.
        variables: The number of variables of each `Cnf`, or a universe. The default is its
            projection, or else its highest variable. For files, give it to `ReadSets`.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        timeout: The seconds for one formula, after which `Timeout` is raised.
        memory_limit: The bytes of memory above which `OutOfMemory` is raised.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Cnf
        >>> from f0beam.transforms import CountEachFormula
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     answers = pipeline | beam.Create([Cnf([[1, 2]])]) | CountEachFormula()
        ...     _ = answers | beam.Map(lambda answer: print(answer.estimate))
        Estimate(3, exact)
    """

    def __init__(
        self,
        epsilon: float = 0.8,
        delta: float = 0.2,
        seed: int = 0,
        *,
        sketch: HashingOrAuto = "auto",
        variables: int | Bits | None = None,
        profile: Profile = "tight",
        family: Family | None = None,
        timeout: float | None = None,
        memory_limit: int | None = None,
    ) -> None:
        super().__init__()
        parameters = Parameters(epsilon, delta, seed, None, profile, family)
        self._counter = _Counter(parameters, sketch, variables, timeout, memory_limit)

    def expand(self, formulas: beam.PCollection) -> beam.PCollection:
        answers = formulas | "Count" >> beam.FlatMap(self._counter.count)
        return as_results(answers) if is_bulk(formulas) else marked(answers, Mark())

    def display_data(self) -> dict[str, Any]:
        return display(self._counter.sketch, self._counter.parameters)
