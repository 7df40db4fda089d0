"""The methods of areal interpolation, and their scoring against known cases."""
