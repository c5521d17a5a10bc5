"""What every public transform shares: its label, and the windows that it refuses."""

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from f0beam.sketches.errors import F0Error


class Step(beam.PTransform):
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
