"""Fallback fonts for the scripts that the default font lacks."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ratemap.errors import listing
from ratemap.io.record import Record

_DEFAULT_FONT = "DejaVu Sans"


@cache
def _code_points(file: str) -> frozenset[int]:
    """Return the characters that a font file has, or none if it cannot be read or scaled."""
    with suppress(RuntimeError, OSError):
        font = FT2Font(file)
        # A font of emoji has pictures of one size only.
        return frozenset(font.get_charmap() if font.scalable else ())
    return frozenset()


@cache
def _installed() -> list[str]:
    """Return the system's font files, with plain sans-serif faces first.

    The list that matplotlib keeps would miss a font that was installed after it was made.
    """

    def preference(file: str) -> tuple[bool, bool, str]:
        """Return a sort key that puts regular faces before styled ones, and then sans-serif faces first."""
        name = file.lower()
        is_styled = any(word in name for word in ("bold", "italic", "oblique", "mono", "light", "thin"))
        return is_styled, "sans" not in name, name

    return sorted(font_manager.findSystemFonts(), key=preference)


def _fonts_for(text: str) -> tuple[list[str], set[int]]:
    """Return the files of the fallback fonts that the text needs, and the code points that no font has."""
    missing = {ord(character) for character in text if character.isprintable() and not character.isascii()}
    missing = missing and missing - _code_points(str(font_manager.findfont(_DEFAULT_FONT)))
    files = []
    for file in _installed() if missing else ():
        if missing & _code_points(file):
            missing -= _code_points(file)
            files.append(file)
        if not missing:
            break
    return files, missing


@cache
def _register_font(file: str) -> str:
    """Make a font file known to matplotlib, and return its family's name."""
    font_manager.fontManager.addfont(file)
    return FT2Font(file).family_name


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text in the figure the installed fonts that it needs beyond the default one."""
    for text in figure.findobj(Text):
        if files := _fonts_for(text.get_text())[0]:
            text.set_fontfamily([_DEFAULT_FONT, *map(_register_font, files)])


def warn_of_missing_letters(texts: Iterable[str], file: str, record: Record) -> None:
    """Warn if any of the texts, which come from `file`, has a character that no installed font has."""
    if unreadable := [text for text in dict.fromkeys(texts) if _fonts_for(text)[1]]:
        record.warn(
            file,
            f"No installed font has the letters of {listing(unreadable, 3)}, so figures will show boxes; tables are "
            "right. Install one that does, such as Noto Sans for that script, and run again with `--forceall`.",
        )
