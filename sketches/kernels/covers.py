"""The one affine space that covers a box, as the tokens and filters of `equations`."""

import numpy as np

from f0beam.sketches.kernels.bits import bit
from f0beam.sketches.kernels.jit import ZERO, Ints, Ints2, Words2, kernel, signed
from f0beam.sketches.kernels.spaces import LAST, ODD, RESIDUE, SHIFT, TOP


@kernel
def cover(sides: Ints2, lo: Words2, widths: Ints, free: Ints, tokens: Ints) -> None:
    """Write each side's equations, and its RESIDUE.

    The bits from TOP up, and below SHIFT, are those of `lo`. Bits `free` to TOP − 2 are the
    opposite of bit TOP − 1: the two blocks that meet in the middle. The rest are free.
    """
    used = 0
    for side in range(len(sides)):
        last, top, shift = sides[side, LAST], sides[side, TOP], sides[side, SHIFT]
        for b in range(widths[side] - 1, -1, -1):
            if b >= top or b < shift:
                tokens[used] = (last - b) << 2 | signed(bit(lo, side, b)) << 1
                used += 1
            elif free[side] <= b < top - 1:
                tokens[used], tokens[used + 1] = (last - top + 1) << 2 | 1, (last - b) << 2 | 2
                used += 2
        odd, remainder = np.uint64(sides[side, ODD]), ZERO
        if sides[side, ODD] > 1:
            for b in range(top - 1, shift - 1, -1):
                remainder += remainder + bit(lo, side, b)
                remainder -= odd if remainder >= odd else ZERO
        sides[side, RESIDUE] = remainder
