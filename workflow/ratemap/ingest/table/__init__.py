"""The steps that work on the rows of a table, before they are put on a grid of cells.

No step sees the config. Each takes the values that it needs, and `ratemap.ingest.pipeline` calls them in order.
"""
