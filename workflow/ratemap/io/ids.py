"""Area ids, which are always text, and the matching of their spellings between files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from statistics import mode

import numpy as np

from ratemap.arrays import Ints
from ratemap.errors import listing
from ratemap.io import us_counties
from ratemap.io.table import fold_text

_NUMBER = re.compile(r"""(?:\d{7}us|'|=")?0*(\d+?)(?:[.,]0+)?"?""")
_CODE = r"[a-z]{0,3}\d{2,}[a-z]?\d*"
_CODE_AND_NAME = re.compile(rf"({_CODE})(?: ?[-:] ?| )(\D{{2}}.*)|(\D{{2}}.*?) ?[(\[]({_CODE})[)\]]")
_SUFFIX = re.compile(r" (county|co\.?|parish|city and borough|borough|census area|municipality|municipio)$")
_FOOTNOTE_MARK = re.compile(r" ?(\(\d\d?(, ?\d\d?)*\)|[*†‡#]+)$")

Key = Callable[[str], str]
# `init` tries each of a table's columns against the same names, so their keys are cached.
_CACHE_SIZE = 2**16


def id_key(text: str) -> str:
    """Return what the spellings of one id have in common: 01001, 1001, 1001.0 and 0500000US01001 all give 1001."""
    text = fold_text(text)
    number = _NUMBER.fullmatch(text)
    return number[1] if number else text


def _embedded_code(text: str) -> str:
    """Return the key of the code in a cell such as '250010 Água Branca' or 'Anderson (47001)'."""
    match = _CODE_AND_NAME.fullmatch(fold_text(text))
    return id_key(match[1] or match[4] if match else text)


@lru_cache(_CACHE_SIZE)
def _name_key(text: str) -> str:
    """Return a name without accents, punctuation or spaces. A code gives "", since its punctuation may matter."""
    match = _CODE_AND_NAME.fullmatch(fold_text(text))
    name = unicodedata.normalize("NFD", match[2] or match[3] if match else _FOOTNOTE_MARK.sub("", fold_text(text)))
    name = re.sub(r"\bsaint(e?)\b", r"st\1", name.replace("&", " and "))
    return "" if re.search(r"\d", name) else re.sub(r"[\u0300-\u036f\s.'-]", "", name)


@lru_cache(_CACHE_SIZE)
def _name_without_suffix(text: str) -> str:
    """Return the name's key without a word such as County, in each part of 'Anderson County, Tennessee'."""
    return _name_key(",".join(_SUFFIX.sub("", part) for part in _FOOTNOTE_MARK.sub("", fold_text(text)).split(",")))


def _name_without_city(text: str) -> str:
    """Return a place name's key for matching, without a trailing "city" or a suffix such as County."""
    return _name_without_suffix(re.sub(r" city(?=,|$)", "", fold_text(text)))


def _without_check_digit(text: str) -> str:
    """Return the first 6 digits of a Brazilian municipality's code. The health ministry drops the seventh."""
    code = _embedded_code(text)
    return code[:6] if re.fullmatch(r"[1-5]\d{5,6}", code) else ""


def _without_prefix(text: str) -> str:
    """Return a code's number without its letters, since the Netherlands' GM0003 is also written 3."""
    match = re.fullmatch(r"[a-z]{0,3}(\d+)", fold_text(text))
    return id_key(match[1]) if match else ""


def _looser_keys(texts: Sequence[str], ids: Sequence[str]) -> Iterator[Key]:
    """Yield the functions whose keys may match the texts to the ids, from the strictest to the loosest."""
    yield _embedded_code
    samples = texts[:500], ids[:500]
    widths = [mode(len(_embedded_code(text)) for text in sample) for sample in samples]
    if sorted(widths) == [6, 7]:
        yield _without_check_digit
    codes = [filter(_without_prefix, sample) for sample in samples]
    prefixes = [{re.sub(r"\d+$", "", fold_text(code)) for code in sample} for sample in codes]
    if {""} in prefixes and sorted(map(len, prefixes)) == [1, 1] and prefixes[0] != prefixes[1]:
        yield _without_prefix
    yield from (_name_key, _name_without_suffix, _name_without_city)
    # The state can be dropped from 'Anderson County, Tennessee' when the table has no other.
    if len({fold_text(text).rpartition(",")[2] for text in texts if "," in text}) == 1:
        yield lambda text: _name_key(text.partition(",")[0])
        yield lambda text: _name_without_suffix(text.partition(",")[0])


def _positions_by_key(texts: Iterable[str], ids: Sequence[str], key: Key) -> Ints:
    """Return the position of the only id that has each text's key, or -1 if none or several have it."""
    keys = list(map(key, ids))
    uses = Counter(keys)
    positions = {name: position for position, name in enumerate(keys) if name and uses[name] == 1}
    return np.array([positions.get(key(text), -1) for text in texts], np.int64)


def positions_of(texts: Iterable[str], ids: Sequence[str]) -> Ints:
    """Return each text's position among the ids, or -1 where it matches none.

    Another spelling matches only if exactly one id has its key. A loose match must also not take an area that a closer
    spelling has matched: beside 'Baltimore County', 'Baltimore city' is another place.
    """
    texts = np.array(list(texts), object)
    exact = {id_: position for position, id_ in enumerate(ids)}
    positions = np.array([exact.get(text, -1) for text in texts], np.int64)
    if not len(ids) or (positions >= 0).all():
        return positions
    positions[positions < 0] = _positions_by_key(texts[positions < 0], ids, id_key)
    for key in _looser_keys(texts.tolist(), ids):
        if len(np.unique(positions[positions >= 0])) == len(ids) or (positions >= 0).all():
            break
        candidates = _positions_by_key(texts[positions < 0], ids, key)
        positions[positions < 0] = np.where(np.isin(candidates, positions), -1, candidates)
    return positions


def as_county_fips(text: str) -> str:
    """Return an id as a five-digit US county FIPS code."""
    return id_key(text).zfill(5)


def are_us_counties(ids: Sequence[str]) -> bool:
    """Return whether the ids look like US county FIPS codes, judging by an even sample of 500 or more."""
    return us_counties.could_all_be([as_county_fips(id_) for id_ in ids[:: max(1, len(ids) // 500)]])


def states_of(ids: Sequence[str]) -> Ints | None:
    """Return the index of each id's state, counting from 0, or None unless the ids are US counties."""
    if not are_us_counties(ids):
        return None
    return np.unique([as_county_fips(id_)[:2] for id_ in ids], return_inverse=True)[1]


def known_recodes(unmatched: Iterable[str], ids: Sequence[str]) -> dict[str, str]:
    """Return the map's id for each unmatched id of a US county that was renamed or absorbed."""
    if not are_us_counties(ids):
        return {}
    successors = {old: new for old, (new, _, _) in us_counties.SUCCESSORS.items()}
    successors |= {successors[old]: old for old in us_counties.RENAMED}
    on_map = {as_county_fips(id_): id_ for id_ in ids}
    pairs = ((text, successors.get(as_county_fips(text))) for text in sorted(unmatched))
    return {text: on_map[new] for text, new in pairs if new in on_map}


def explain_unmatched(unmatched: Sequence[str], ids: Sequence[str]) -> str:
    """Return what is known of why the `unmatched` ids are in only one file, as sentences each led by a space."""
    counties = unmatched if are_us_counties(ids) else []
    reasons = [us_counties.explain_code_change(as_county_fips(text)) for text in counties]
    if rounded := [text for text in unmatched if re.fullmatch(r"\d[.,]\d+e\+\d+", text.lower())]:
        reasons.append(f"A spreadsheet has rounded ids such as {listing(rounded, 1)}: export them again as text")
    return "".join(f" {reason}." for reason in dict.fromkeys(reasons) if reason)
