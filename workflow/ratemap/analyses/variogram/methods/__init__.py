"""The steps of `variogram`: residuals, detrending, the empirical variogram, and the fit of its model."""
