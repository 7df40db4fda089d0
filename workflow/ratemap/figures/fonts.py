"""Fonts for the scripts that the usual one lacks."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ratemap.errors import listing
from ratemap.io.record import Record

_USUAL = "DejaVu Sans"


@cache
def _letters(file: str) -> frozenset[int]:
    with suppress(RuntimeError, OSError):
        font = FT2Font(file)
        # A font of emoji has pictures of one size only.
        return frozenset(font.get_charmap() if font.scalable else ())
    return frozenset()


@cache
def _installed() -> list[str]:
    """Plain sans-serif faces first. matplotlib's own list would miss a font that was installed after it was made."""

    def order(file: str) -> tuple[bool, bool, str]:
        name = file.lower()
        return (
            any(word in name for word in ("bold", "italic", "oblique", "mono", "light", "thin")),
            "sans" not in name,
            name,
        )

    return sorted(font_manager.findSystemFonts(), key=order)


def _fonts_for(text: str) -> tuple[list[str], set[int]]:
    """The files of the further fonts that the text needs, and the letters that no font has."""
    lacking = {ord(letter) for letter in text if letter.isprintable() and not letter.isascii()}
    lacking, files = lacking and lacking - _letters(str(font_manager.findfont(_USUAL))), list[str]()
    for file in _installed() if lacking else ():
        if lacking & _letters(file):
            lacking, files = lacking - _letters(file), [*files, file]
        if not lacking:
            break
    return files, lacking


@cache
def _family(file: str) -> str:
    font_manager.fontManager.addfont(file)
    return FT2Font(file).family_name


def give_fonts(figure: Figure) -> None:
    for text in figure.findobj(Text):
        if files := _fonts_for(text.get_text())[0]:
            text.set_fontfamily([_USUAL, *map(_family, files)])


def warn_of_missing_letters(texts: Iterable[str], file: str, record: Record) -> None:
    if unreadable := [text for text in dict.fromkeys(texts) if _fonts_for(text)[1]]:
        record.warn(
            file,
            f"No installed font has the letters of {listing(unreadable, 3)}, so figures will show boxes; tables are "
            "right. Install one that does, such as Noto Sans for that script, and run again with `--forceall`.",
        )
