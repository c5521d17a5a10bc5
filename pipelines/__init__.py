"""Counting what is in files: the function `count`, and the transforms that read and write."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = [
    "BadInput",
    "ReadAllElements",
    "ReadAllSets",
    "ReadElements",
    "ReadSets",
    "ReadSketches",
    "WriteSketches",
    "count",
]
_MODULES = {
    "BadInput": "formats.faults",
    "ReadAllElements": "io.read_all_elements",
    "ReadAllSets": "io.read_all_sets",
    "ReadElements": "io.read_elements",
    "ReadSets": "io.read_sets",
    "ReadSketches": "io.read_sketches",
    "WriteSketches": "io.write",
    "count": "calls.function",
}

if TYPE_CHECKING:
    from f0beam.pipelines.calls.function import count
    from f0beam.pipelines.formats.faults import BadInput
    from f0beam.pipelines.io.read_all_elements import ReadAllElements
    from f0beam.pipelines.io.read_all_sets import ReadAllSets
    from f0beam.pipelines.io.read_elements import ReadElements
    from f0beam.pipelines.io.read_sets import ReadSets
    from f0beam.pipelines.io.read_sketches import ReadSketches
    from f0beam.pipelines.io.write import WriteSketches
else:

    def __getattr__(name: str) -> Any:
        """They are imported on first use, so that `f0 --help` needs neither Beam nor Arrow."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
