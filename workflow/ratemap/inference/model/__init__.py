"""The description of a latent Gaussian model: its effects, priors and hyperparameters."""
