"""The polish, the variogram and its curve."""
