"""The Laplace engine for any number of cells in each area, such as periods, ages or outcomes, with joint draws."""
