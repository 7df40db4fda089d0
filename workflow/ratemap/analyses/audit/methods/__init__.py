"""Simulating maps, and scoring what a smoother makes of them."""
