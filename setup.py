"""Installs the three layers under one namespace, clear of a user's own `transforms/`."""

from setuptools import find_packages, setup

LAYERS = ("sketches", "transforms", "pipelines")

setup(
    packages=[
        f"f0beam.{package}" for package in find_packages(include=[f"{layer}*" for layer in LAYERS])
    ],
    package_dir={f"f0beam.{layer}": layer for layer in LAYERS},
    package_data={f"f0beam.{layer}": ["py.typed"] for layer in LAYERS},
)
