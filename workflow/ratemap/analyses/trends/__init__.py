"""The `trends` analysis fits spatio-temporal models, and lists the areas whose rate is rising or falling."""
