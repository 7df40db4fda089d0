"""The `hotspots` analysis lists high and low areas at a false discovery rate (FDR) that simulation controls."""
