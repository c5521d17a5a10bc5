"""Files and the `f0` command: the transforms that read and write, and the jobs built of them."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from f0beam.pipelines.io.read import ReadElements, ReadSets, ReadSketches
    from f0beam.pipelines.io.write import WriteSketches

__all__ = ["ReadElements", "ReadSets", "ReadSketches", "WriteSketches"]


def __getattr__(name: str) -> Any:
    """They are imported on first use, so that `f0 --help` needs neither Beam nor Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(
        importlib.import_module(f"{__name__}.io.{'read' if 'Read' in name else 'write'}"), name
    )
