"""The ways to move counts, and how they are scored."""
