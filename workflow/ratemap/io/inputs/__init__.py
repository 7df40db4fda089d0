"""Readers of a study's areas, neighbour files, groups of areas, points and subjects. Counts are read by `ingest`."""
