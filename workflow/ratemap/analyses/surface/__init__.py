"""Smooth surfaces of rates or measurements by area, by locally weighted likelihood (Brillinger 1989)."""
