"""The likelihoods, posterior densities and nonparametric estimators of survival."""
