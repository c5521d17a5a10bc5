"""`python -m f0beam.pipelines` is `f0`."""

from f0beam.pipelines.cli import run

if __name__ == "__main__":
    run()
