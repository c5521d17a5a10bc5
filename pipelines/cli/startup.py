"""A quicker start for the process of `f0`, whose first second goes on importing libraries."""

import sys
from importlib.abc import MetaPathFinder

# Beam imports each of these if it can, and does without it if not. Together they can take longer
# than Beam itself. The embedded runner needs none, and a store imports its own when it is used.
_CONNECTORS = (
    "apache_beam.io.aws.s3filesystem",
    "apache_beam.io.azure.blobstoragefilesystem",
    "apache_beam.io.gcp.bigquery",
    "apache_beam.io.gcp.gcsfilesystem",
    "apache_beam.io.hadoopfilesystem",
    "bson",
)


class _Absent(MetaPathFinder):
    """Makes these modules seem not to be installed."""

    def __init__(self, *names: str) -> None:
        self._names = names

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in self._names:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


class _AbsentForBeam(_Absent):
    """The same, but only while Beam is being imported. It defines `Pipeline` after its I/O."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        beam = sys.modules.get("apache_beam")
        if beam is not None and not hasattr(beam, "Pipeline"):
            super().find_spec(name, path, target)


def leave_out_pandas() -> None:
    """Beam and Arrow both import it if it is installed, and `f0` needs nothing of it."""
    sys.meta_path.insert(0, _Absent("pandas"))


def leave_out_ipython() -> None:
    """Beam imports it to ask whether it runs in a notebook."""
    sys.meta_path.insert(0, _Absent("IPython"))


def leave_out_connectors() -> None:
    sys.meta_path.insert(0, _AbsentForBeam(*_CONNECTORS))
