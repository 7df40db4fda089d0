"""The joint models."""
