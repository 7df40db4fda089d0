"""The parts of the scan: its windows, the search over them, the null model, and the p-values."""
