"""Area ids, which are always text, and matching them between files."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ratemap.arrays import Ints
from ratemap.errors import listing
from ratemap.io import us_counties
from ratemap.io.table import fold

_NUMBER = re.compile(r"""(?:\d{7}us|'|=")?0*(\d+?)(?:[.,]0+)?"?""")


def id_key(text: str) -> str:
    """What the spellings of one id share: 01001, 1001, 1001.0 and 0500000US01001 all give 1001."""
    text = fold(text)
    number = _NUMBER.fullmatch(text)
    return number[1] if number else text


def positions_of(texts: Iterable[str], ids: Sequence[str]) -> Ints:
    """Each text's position among the ids, or -1. Another spelling matches only if one id alone has its key."""
    exact = {id_: position for position, id_ in enumerate(ids)}
    texts = list(texts)
    positions = np.array([exact.get(text, -1) for text in texts], np.int64)
    if len(ids) and (positions < 0).any():
        keys = [id_key(id_) for id_ in ids]
        uses = Counter(keys)
        loose = {key: position for position, key in enumerate(keys) if uses[key] == 1}
        positions[positions < 0] = [loose.get(id_key(texts[number]), -1) for number in np.flatnonzero(positions < 0)]
    return positions


def as_county(text: str) -> str:
    return id_key(text).zfill(5)


def _are_us_counties(ids: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[0-7]\d{4}", as_county(id_)) and as_county(id_) > "01000" for id_ in ids)


def states_of(ids: Sequence[str]) -> Ints | None:
    """A number for each id's state, if they are US counties."""
    if not _are_us_counties(ids):
        return None
    return np.unique([as_county(id_)[:2] for id_ in ids], return_inverse=True)[1]


def known_recodes(unmatched: Iterable[str], ids: Sequence[str]) -> dict[str, str]:
    """For unmatched ids of US counties that were renamed or absorbed, the id that the map has for them."""
    if not _are_us_counties(ids):
        return {}
    successors = {old: new for old, (new, _, _) in us_counties.SUCCESSORS.items()}
    successors |= {successors[old]: old for old in us_counties.RENAMED}
    on_map = {as_county(id_): id_ for id_ in ids}
    pairs = ((text, successors.get(as_county(text))) for text in sorted(unmatched))
    return {text: on_map[new] for text, new in pairs if new in on_map}


def explain_unmatched(unmatched: Sequence[str], ids: Sequence[str]) -> str:
    """Sentences, each after a space, on what is known of why the ids are in one file only."""
    reasons = [us_counties.explain(as_county(text)) for text in unmatched] if _are_us_counties(ids) else []
    if rounded := [text for text in unmatched if re.fullmatch(r"\d[.,]\d+e\+\d+", text.lower())]:
        reasons.append(f"A spreadsheet has rounded ids such as {listing(rounded, 1)}: export them again as text")
    return "".join(f" {reason}." for reason in dict.fromkeys(reasons) if reason)
