"""Puts the stages of a call's expressions in order: each after what it needs, and no sooner."""

from collections.abc import Iterable, Mapping

import pyarrow as pa

from f0beam.pipelines.reading import assembly
from f0beam.pipelines.reading.assembly import Stage
from f0beam.pipelines.reading.derived import Derived, Operand, Resolved
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.sql import values
from f0beam.pipelines.reading.stages.expressions import Define, Filter, Offer
from f0beam.pipelines.reading.stages.types import Conversion, Types
from f0beam.pipelines.reading.uses import Uses

Usual = Mapping[Operand, pa.DataType]  # the type of each operand, before any `--type`


class Deriver:
    """Each method gives the stages that are still missing for what it is asked. `kept` are the
    columns that other flags use."""

    def __init__(
        self, request: Request, uses: Uses, derived: Derived, usual: Usual, kept: Iterable[str]
    ) -> None:
        self._request, self._uses, self._derived, self._usual = request, uses, derived, usual
        self._kept = set(kept)
        self._definitions = dict(derived.definitions)  # those that have no stage yet
        self._filters = list(derived.filters)

    def inputs(self) -> list[Stage]:
        """These come first, while the files' columns are as they were read."""
        return [self._offer(own) for own in self._derived.operands if not own.defined]

    def columns(self, names: Iterable[str]) -> list[Stage]:
        return self._defining(self._derived.only(names))

    def filters(self) -> list[Stage]:
        stages: list[Stage] = []
        while self._filters:
            stages += self._defining(self._derived.only((), self._filters[:1]))
            resolved = self._filters.pop(0)
            stages.append(Filter(resolved, self._request.typing.clock.zone, self._spent(resolved)))
        return stages

    def everything(self) -> list[Stage]:
        return [*self.inputs(), *self.filters(), *self.columns(self._derived.spellings)]

    def _defining(self, needed: Derived) -> list[Stage]:
        stages: list[Stage] = []
        zone, spellings = self._request.typing.clock.zone, self._derived.spellings
        for name in needed.definitions:
            if name not in self._definitions:
                continue
            resolved, operand = self._definitions.pop(name), Operand(name, defined=True)
            offered = operand in self._derived.operands
            names = [spelling for spelling, own in spellings.items() if own == name]
            if offered and name not in names:
                names.append(name)
            stages.append(Define(resolved, tuple(names), zone, self._spent(resolved)))
            if offered:
                stages.append(self._offer(operand))
        return stages

    def _spent(self, resolved: Resolved) -> tuple[str, ...]:
        later = (*self._definitions.values(), *self._filters)
        needed = {operand for each in later for operand in each.operands.values()}
        return tuple(own.slot for own in resolved.operands.values() if own not in needed)

    def _offer(self, operand: Operand) -> Offer:
        """`--null` names words of the files, so it leaves a defined column alone."""
        name, usual = operand.column, self._usual.get(operand, pa.null())
        stages = [] if operand.defined else assembly.null_stages(self._request, [name])
        kind = (self._uses.types if operand.defined else self._uses.read_types).get(name)
        if kind is not None:
            stages.append(Types((Conversion(name, kind, self._request.clock_for(name)),)))
            usual = values.converted_type(usual, kind)
        hidden = not operand.defined and name in self._derived.spellings
        return Offer(operand, tuple(stages), usual, hidden or name not in self._kept)
