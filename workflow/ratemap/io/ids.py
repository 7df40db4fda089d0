"""Area ids, which are always text, and matching them between files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from ratemap.arrays import Ints
from ratemap.errors import listing
from ratemap.io import us_counties
from ratemap.io.table import fold

_NUMBER = re.compile(r"""(?:\d{7}us|'|=")?0*(\d+?)(?:[.,]0+)?"?""")
_CODE = r"[a-z]{0,3}\d{2,}[a-z]?\d*"
_CODE_AND_NAME = re.compile(rf"({_CODE})(?: ?[-:] ?| )(\D{{2}}.*)|(\D{{2}}.*?) ?[(\[]({_CODE})[)\]]")
_SUFFIX = re.compile(r" (county|co\.?|parish|city and borough|borough|census area|municipality|municipio)$")
_FOOTNOTE_MARK = re.compile(r" ?(\(\d\d?(, ?\d\d?)*\)|[*†‡#]+)$")

Key = Callable[[str], str]
# `init` tries each of a table's columns against the same names.
_REMEMBERED = 2**16


def id_key(text: str) -> str:
    """What the spellings of one id share: 01001, 1001, 1001.0 and 0500000US01001 all give 1001."""
    text = fold(text)
    number = _NUMBER.fullmatch(text)
    return number[1] if number else text


def _code_in(text: str) -> str:
    """Of a cell such as '250010 Água Branca' or 'Anderson (47001)'."""
    found = _CODE_AND_NAME.fullmatch(fold(text))
    return id_key(found[1] or found[4] if found else text)


@lru_cache(_REMEMBERED)
def _plain_name(text: str) -> str:
    """Without accents, stops or spaces. Empty for a code, whose stops may matter."""
    found = _CODE_AND_NAME.fullmatch(fold(text))
    name = unicodedata.normalize("NFD", found[2] or found[3] if found else _FOOTNOTE_MARK.sub("", fold(text)))
    name = re.sub(r"\bsaint(e?)\b", r"st\1", name.replace("&", " and "))
    return "" if re.search(r"\d", name) else re.sub(r"[\u0300-\u036f\s.'-]", "", name)


@lru_cache(_REMEMBERED)
def _bare_name(text: str) -> str:
    """Also without a word such as County, in each part of a name such as 'Anderson County, Tennessee'."""
    return _plain_name(",".join(_SUFFIX.sub("", part) for part in _FOOTNOTE_MARK.sub("", fold(text)).split(",")))


def _bare_city(text: str) -> str:
    return _bare_name(re.sub(r" city(?=,|$)", "", fold(text)))


def _without_check_digit(text: str) -> str:
    """Brazil's municipalities have 7 digits, of which the health ministry drops the last."""
    code = _code_in(text)
    return code[:6] if re.fullmatch(r"[1-5]\d{5,6}", code) else ""


def _without_prefix(text: str) -> str:
    """The Netherlands' GM0003 is also written 3."""
    found = re.fullmatch(r"[a-z]{0,3}(\d+)", fold(text))
    return id_key(found[1]) if found else ""


def _looser_keys(texts: Sequence[str], ids: Sequence[str]) -> Iterator[Key]:
    yield _code_in
    widths = [Counter(len(_code_in(text)) for text in own[:500]).most_common(1)[0][0] for own in (texts, ids)]
    if sorted(widths) == [6, 7]:
        yield _without_check_digit
    prefixes = [
        {re.sub(r"\d+$", "", fold(text)) for text in own[:500] if _without_prefix(text)} for own in (texts, ids)
    ]
    if {""} in prefixes and sorted(map(len, prefixes)) == [1, 1] and prefixes[0] != prefixes[1]:
        yield _without_prefix
    yield from (_plain_name, _bare_name, _bare_city)
    # As in 'Anderson County, Tennessee', when the table has no other state.
    if len({fold(text).rpartition(",")[2] for text in texts if "," in text}) == 1:
        yield from (lambda text: _plain_name(text.partition(",")[0]), lambda text: _bare_name(text.partition(",")[0]))


def _matches(texts: Iterable[str], ids: Sequence[str], key: Key) -> Ints:
    keys = list(map(key, ids))
    uses = Counter(keys)
    positions = {own: position for position, own in enumerate(keys) if own and uses[own] == 1}
    return np.array([positions.get(key(text), -1) for text in texts], np.int64)


def positions_of(texts: Iterable[str], ids: Sequence[str]) -> Ints:
    """Each text's position among the ids, or -1.

    Another spelling matches only if one id alone has its key. A loose one must also not take an area that a closer
    spelling has: beside 'Baltimore County', 'Baltimore city' is another place.
    """
    texts, exact = np.array(list(texts), object), {id_: position for position, id_ in enumerate(ids)}
    positions = np.array([exact.get(text, -1) for text in texts], np.int64)
    if len(ids) and (positions < 0).any():
        positions[positions < 0] = _matches(texts[positions < 0], ids, id_key)
    for key in _looser_keys(texts.tolist(), ids) if len(ids) and (positions < 0).any() else ():
        if len(np.unique(positions[positions >= 0])) == len(ids) or (positions >= 0).all():
            break
        found = _matches(texts[positions < 0], ids, key)
        positions[positions < 0] = np.where(np.isin(found, positions), -1, found)
    return positions


def as_county(text: str) -> str:
    return id_key(text).zfill(5)


def are_us_counties(ids: Sequence[str]) -> bool:
    return us_counties.could_all_be([as_county(id_) for id_ in ids[:: max(1, len(ids) // 500)]])


def states_of(ids: Sequence[str]) -> Ints | None:
    """A number for each id's state, if they are US counties."""
    if not are_us_counties(ids):
        return None
    return np.unique([as_county(id_)[:2] for id_ in ids], return_inverse=True)[1]


def known_recodes(unmatched: Iterable[str], ids: Sequence[str]) -> dict[str, str]:
    """For unmatched ids of US counties that were renamed or absorbed, the id that the map has for them."""
    if not are_us_counties(ids):
        return {}
    successors = {old: new for old, (new, _, _) in us_counties.SUCCESSORS.items()}
    successors |= {successors[old]: old for old in us_counties.RENAMED}
    on_map = {as_county(id_): id_ for id_ in ids}
    pairs = ((text, successors.get(as_county(text))) for text in sorted(unmatched))
    return {text: on_map[new] for text, new in pairs if new in on_map}


def explain_unmatched(unmatched: Sequence[str], ids: Sequence[str]) -> str:
    """Sentences, each after a space, on what is known of why the ids are in one file only."""
    reasons = [us_counties.explain(as_county(text)) for text in unmatched] if are_us_counties(ids) else []
    if rounded := [text for text in unmatched if re.fullmatch(r"\d[.,]\d+e\+\d+", text.lower())]:
        reasons.append(f"A spreadsheet has rounded ids such as {listing(rounded, 1)}: export them again as text")
    return "".join(f" {reason}." for reason in dict.fromkeys(reasons) if reason)
