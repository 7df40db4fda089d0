"""Bayesian inference for latent Gaussian models: their description, the engines that fit them, and their summaries."""
