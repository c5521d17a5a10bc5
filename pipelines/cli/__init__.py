"""The `f0` command: its flags, a module for each command, and what people see."""

from f0beam.pipelines.cli.process import main, run

__all__ = ["main", "run"]
