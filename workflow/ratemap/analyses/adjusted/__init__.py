"""The `adjusted` analysis gives every area a smoothed, age-standardised rate or proportion."""
