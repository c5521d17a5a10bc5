"""What every public transform shares: its label, and the windows that it refuses."""

from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from f0beam.sketches.errors import F0Error
from f0beam.sketches.parameters import Parameters


class Variants:
    """One name for several transforms, which are its attributes. It is no transform itself."""

    def __init__(self) -> None:
        """The one of `object` would show `*args, **kwargs`."""


class Step(beam.PTransform):
    def __init__(self, label: str | None = None) -> None:
        super().__init__(label)

    def default_label(self) -> str:
        return type(self).__qualname__


def check_windows(values: beam.PCollection, without_sessions: str = "") -> None:
    """Refuse what would be silently wrong. `without_sessions` names a path that regroups keys."""
    windows = values.windowing.windowfn
    if without_sessions and windows.is_merging():
        raise F0Error(
            f"{without_sessions} cannot use session windows: hash (key, value) pairs instead"
        )
    if type(values.pipeline.runner).__name__ == "DaskRunner" and windows != GlobalWindows():
        raise F0Error("the Dask runner collapses all windows into one: put the window in the key")


def combine_globally(
    fn: object, values: beam.PCollection, defaults: bool = True
) -> beam.PTransform:
    """An empty input gives an output only in the global window, where Beam allows one."""
    check_windows(values)
    combine = beam.CombineGlobally(fn)
    return combine if defaults and values.windowing.is_default() else combine.without_defaults()


def display(name: str, parameters: Parameters) -> dict[str, Any]:
    """What a runner's user interface shows of a step."""
    shown = {field: getattr(parameters, field) for field in ("epsilon", "delta", "seed", "profile")}
    return {"sketch": name, **shown, "universe": str(parameters.universe or "elements")}


def _ungroup(group: tuple[int, Any]) -> Any:
    return group[1]


class Spread(Step):
    """(number, element) → element, with the numbers shared out between the workers.

    Beam's Reshuffle would do, but for its random keys, which can leave a worker idle.
    """

    def expand(self, numbered: beam.PCollection) -> beam.PCollection:
        groups = numbered | beam.GroupByKey()
        return groups | "Ungroup" >> beam.FlatMap(_ungroup).with_output_types(Any)
