"""Guess the config of a study from the user's files, for `ratemap init`.

A column is chosen only on evidence. Otherwise its key is left open, with a question. Start with `study.guess_study`.
"""
