"""The engine for a model with several cells in each area."""
