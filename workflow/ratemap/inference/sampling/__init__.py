"""Sample a latent Gaussian model with the No-U-Turn sampler (NUTS)."""
