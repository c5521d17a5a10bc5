"""Model counting: the oracles, the counters and the distributed protocol."""
