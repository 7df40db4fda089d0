"""The statistics of `rates` other than the smoothers: direct standardisation, groups, and joint draws."""
