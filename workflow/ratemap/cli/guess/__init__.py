"""A config for a user's own files. A column is chosen only on evidence; otherwise its key is left open."""
