"""The compiled Laplace engine for one count in each area, which is fast enough for thousands of refits."""
