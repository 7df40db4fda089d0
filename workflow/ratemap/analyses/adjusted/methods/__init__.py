"""These modules arrange the counts by age, and build and fit the model of age-specific rates."""
