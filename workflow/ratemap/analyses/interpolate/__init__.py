"""Areal interpolation: moves counts from the study's areas, the sources, to other zones (Hallisey et al. 2017)."""
