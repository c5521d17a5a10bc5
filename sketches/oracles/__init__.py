"""The paper's oracles: FindMin, AffineFindMin, BoundedSAT and FindMaxRange; the SAT solver."""
