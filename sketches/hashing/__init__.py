"""Hash functions: Murmur on elements, affine maps on bit strings, polynomials for the paper."""
