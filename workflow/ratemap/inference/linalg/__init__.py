"""Sparse factorisations and selected inversion on a neighbour graph."""
