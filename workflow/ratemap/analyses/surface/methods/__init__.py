"""The steps of `surface`: the areas' data, the grid, the weights, and the local fits."""
