"""These modules simulate maps, and score what a smoother makes of them."""
