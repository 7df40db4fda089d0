"""Lists of high and low areas whose error is set by simulation, and what could not have been seen."""
