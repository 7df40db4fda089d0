"""The simulated truths, the threshold that they set, and the blind spots."""
