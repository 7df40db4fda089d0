"""Smooth surfaces from counts by area, by locally weighted likelihood (Brillinger 1989)."""
