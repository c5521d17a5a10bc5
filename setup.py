"""Installs the three layers under one namespace, clear of a user's own `transforms/`, with their
kernels compiled for this machine."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

LAYERS = ("sketches", "transforms", "pipelines")
KERNEL_FOLDERS = (
    Path("sketches/kernels"),
    Path("pipelines/formats/text/tokenisers"),
    Path("pipelines/formats/tables/kernels"),
)
BUILT = Path("sketches/kernels/built")


def copy_kernels(root: Path) -> list[str]:
    """Returns their modules. The packages above them are left empty, so that they need no more
    than Numba to import."""
    modules = []
    for folder in KERNEL_FOLDERS:
        copy = "f0beam" / folder
        shutil.copytree(folder, root / copy, ignore=shutil.ignore_patterns(BUILT.name))
        for parent in copy.parents[:-1]:
            (root / parent / "__init__.py").touch()
        modules += [".".join([*copy.parts, path.stem]) for path in sorted(folder.glob("[!_]*.py"))]
    return modules


def compile_kernels(built: Path) -> None:
    """Leaves in the folder the code of today's source, and no other."""
    with tempfile.TemporaryDirectory() as root:
        compiler = [sys.executable, "-m", "f0beam.sketches.kernels.compiler"]
        command = [*compiler, built.resolve(), *copy_kernels(Path(root))]
        search = os.pathsep.join([root, *filter(None, [os.environ.get("PYTHONPATH")])])
        environment = os.environ | {"PYTHONPATH": search}
        current = subprocess.check_output(command, cwd=root, env=environment, text=True).split()
    for path in built.iterdir():
        if path.name not in current:
            path.unlink()


class BuildWithKernels(build_py):
    def run(self) -> None:
        super().run()
        compile_kernels(BUILT)
        if not self.editable_mode:
            target = Path(self.build_lib, "f0beam", BUILT)
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(BUILT, target)


setup(
    packages=[
        f"f0beam.{package}" for package in find_packages(include=[f"{layer}*" for layer in LAYERS])
    ],
    package_dir={f"f0beam.{layer}": layer for layer in LAYERS},
    package_data={f"f0beam.{layer}": ["py.typed"] for layer in LAYERS},
    cmdclass={"build_py": BuildWithKernels},
)
