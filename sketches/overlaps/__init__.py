"""Intersections and differences of sketches, and their bounds (docs/guarantees.md)."""
