"""The compiled engine for a model with one cell in each area."""
