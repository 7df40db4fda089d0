"""Spatial survival: frailty models and cure models, with any kind of censoring (Banerjee 2016)."""
