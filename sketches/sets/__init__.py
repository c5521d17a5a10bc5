"""The kinds of set, and the columnar batches that the kernels search."""
