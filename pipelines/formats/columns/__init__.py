"""What the cells of a table mean: types, times, windows, ranges and conditions."""
