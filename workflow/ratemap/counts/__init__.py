"""Counts as cells: completing them, their likelihood, expected counts, pooling and masking."""
