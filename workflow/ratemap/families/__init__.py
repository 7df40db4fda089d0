"""The distributions that a study's data may have."""
