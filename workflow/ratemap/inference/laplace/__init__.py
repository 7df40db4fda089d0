"""The fast engine for the CAR family."""
