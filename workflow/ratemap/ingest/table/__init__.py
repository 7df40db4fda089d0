"""Read a table of counts or of populations, and place each of its rows."""
