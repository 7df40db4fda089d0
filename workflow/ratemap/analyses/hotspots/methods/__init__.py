"""These modules simulate scenarios, calibrate the probability thresholds and find the detection limits."""
