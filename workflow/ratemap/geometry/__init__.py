"""Projection, neighbours, triples, polygon moments and overlays of zones. Nothing here knows about counts."""
