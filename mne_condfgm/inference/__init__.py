"""The tests: subjects' couplings, their permutation, and the population graph."""
