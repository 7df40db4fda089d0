"""Scan statistics for clusters in space and time (Kulldorff 1997; Tango and Takahashi 2005)."""
