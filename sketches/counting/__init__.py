"""Model counting: the paper's counters, and its distributed protocol."""
