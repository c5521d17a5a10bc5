"""Compiles the modules whose code a folder lacks, on several cores."""

import importlib
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from f0beam.sketches.kernels import machine_code
from f0beam.sketches.kernels.jit import Kernel


def _kernels_of(module: str) -> list[Kernel]:
    members = vars(importlib.import_module(module)).values()
    return [each for each in members if isinstance(each, Kernel) and each.__module__ == module]


def _compile(module: str, path: Path) -> None:
    from f0beam.sketches.kernels.compiler.objects import object_code  # once Numba's settings stand

    machine_code.write(path, object_code(_kernels_of(module)))


def _set_numba_up() -> None:
    """It only translates. To optimise each helper by itself would take several times as long."""
    checked = machine_code.checks_bounds()
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ |= {"NUMBA_OPT": "0", "NUMBA_BOUNDSCHECK": str(int(checked))}


def build(folder: Path, modules: list[str]) -> list[Path]:
    """Returns the file of each module that has kernels."""
    _set_numba_up()
    paths = {name: folder / machine_code.file_name(name) for name in modules if _kernels_of(name)}
    missing = {name: path for name, path in paths.items() if machine_code.read(path) is None}
    if len(missing) == 1:
        _compile(*missing.popitem())
    elif missing:
        with ProcessPoolExecutor(min(len(missing), os.cpu_count() or 1, 8)) as pool:
            list(pool.map(_compile, missing, missing.values()))
    return list(paths.values())
