"""Checks that the figures' fonts can draw a study's title and names."""

from collections.abc import Iterable

from ratemap.io.record import Record


def check_letters(title: str | None, names: Iterable[str], record: Record) -> None:
    """Warn if no installed font has some letters of the title, or of the names of the areas and outcomes."""
    if texts := [text for text in [title or "", *names] if not text.isascii()]:
        # This is imported here because matplotlib is slow to load, and most studies need no more than its own font.
        from ratemap.figures.fonts import warn_of_missing_letters

        warn_of_missing_letters(texts, "figures", record)
