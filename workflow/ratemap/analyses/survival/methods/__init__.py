"""The likelihoods and the models."""
