"""The artefact audit of Gelman, Price and Lin (2000)."""
