"""Nested Laplace approximations (Rue, Martino and Chopin 2009), refined by expectation propagation (Minka 2001).

Both engines work in three steps. At one value of the hyperparameters, expectation propagation replaces each cell's
likelihood by a Gaussian *site*. A cell's *cavity* is its posterior without its own site, and the sites are updated
until each cell has the mean and variance of its cavity times its exact likelihood. Such fits at many values then
integrate over the hyperparameters. Last, each cell's marginal is mixed over those values.

`single` is compiled throughout, for one field with one count in each area. `blocks` takes any model.
"""
