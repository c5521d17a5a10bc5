"""From (ε, δ) to sizes. Sizes are part of the stored format (docs/guarantees.md)."""
