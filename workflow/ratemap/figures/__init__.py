"""The shared style, base maps and common plots. Figures are drawn from result tables, and fit no model."""
