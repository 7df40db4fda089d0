"""Whether a study's own words can be drawn."""

from collections.abc import Iterable

from ratemap.io.record import Record


def check_letters(title: str | None, names: Iterable[str], record: Record) -> None:
    """`names` are those of the areas and outcomes."""
    if texts := [text for text in [title or "", *names] if not text.isascii()]:
        # Imported here because matplotlib is slow to load, and most studies need no more than its own font.
        from ratemap.figures.fonts import warn_of_missing_letters

        warn_of_missing_letters(texts, "figures", record)
