"""These modules build and fit the spatio-temporal models, and test the unsmoothed trend of each area."""
