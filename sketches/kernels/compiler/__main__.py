"""`python -m f0beam.sketches.kernels.compiler FOLDER MODULE...` prints the names of their files."""

import sys
from pathlib import Path

from f0beam.sketches.kernels.compiler.build import build

if __name__ == "__main__":
    for path in build(Path(sys.argv[1]), sys.argv[2:]):
        print(path.name)
