"""The range of influence between points, after regional polish (Ersbøll and Ersbøll 2010)."""
