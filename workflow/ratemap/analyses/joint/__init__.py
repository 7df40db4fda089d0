"""Model several diseases at once, by GMCAR, the order-free MCAR and smoothed ANOVA (Banerjee 2016)."""
