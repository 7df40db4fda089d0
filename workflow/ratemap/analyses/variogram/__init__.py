"""Estimates the range of spatial correlation among points, after regional polish (Ersbøll and Ersbøll 2010)."""
