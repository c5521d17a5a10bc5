"""What `--incremental` and `--follow` keep between jobs: the sketches, and what was read."""
