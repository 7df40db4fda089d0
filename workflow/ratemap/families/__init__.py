"""The families of distributions from which a study's data may come.

A family is one module in this package and one line of `FAMILIES`. The module is named after the family, and defines a
subclass of `base.Family` with the same name in CamelCase. It holds the family's likelihood, link, simulation, exact
limits, units and wording. `registry` chooses and loads a family, and `dispatch` hands it to the compiled engines.
"""

FAMILIES = {
    "poisson": "counts",  # Cases in a population, or against an expected count.
    "binomial": "counts",  # Cases out of a denominator.
    "gaussian": "measurements",  # Values with known standard errors.
}
"""Each family's name, and the block of the config that holds its data."""
