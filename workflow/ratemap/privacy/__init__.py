"""Mask small counts, and check that the published results do not disclose them."""
