"""Several diseases at once: GMCAR, the order-free MCAR and smoothed ANOVA (Banerjee 2016)."""
