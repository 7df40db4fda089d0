"""The statistics of `rates` that no other analysis shares."""
