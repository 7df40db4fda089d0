"""The config: its one definition, its loader, and the schema and reference page that follow from it."""
