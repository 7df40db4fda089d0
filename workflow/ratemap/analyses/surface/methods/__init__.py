"""The local fits and their weights."""
