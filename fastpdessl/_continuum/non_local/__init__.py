"""The non-local model, as a graph on a lattice."""
