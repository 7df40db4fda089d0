"""Changes to US county codes since 1990, after the Census Bureau's list of substantial changes to counties."""

import re

# Each old code gives (new code, year, name). The whole of the old county lies in the new one.
SUCCESSORS = {
    "02270": ("02158", 2015, "Wade Hampton, now Kusilvak"),
    "12025": ("12086", 1997, "Dade, now Miami-Dade"),
    "46113": ("46102", 2015, "Shannon, now Oglala Lakota"),
    "51515": ("51019", 2013, "Bedford city, now in Bedford County"),
    "51560": ("51005", 2001, "Clifton Forge city, now in Alleghany County"),
    "51780": ("51083", 1995, "South Boston city, now in Halifax County"),
}
RENAMED = ("02270", "12025", "46113")
# Each old code gives (name, year, the codes that it was divided among).
_SPLITS = {
    "02201": ("Prince of Wales-Outer Ketchikan", 2008, ("02198", "02130", "02275")),
    "02231": ("Skagway-Yakutat-Angoon", 1992, ("02232", "02282")),
    "02232": ("Skagway-Hoonah-Angoon", 2007, ("02105", "02230")),
    "02261": ("Valdez-Cordova", 2019, ("02063", "02066")),
    "02280": ("Wrangell-Petersburg", 2008, ("02195", "02275")),
    "30113": ("Yellowstone National Park", 1997, ("30031", "30067")),
}
_CONNECTICUT = {f"09{code:03}" for code in (*range(1, 16, 2), *range(110, 200, 10))}


def could_all_be(codes: list[str]) -> bool:
    """Return whether five-digit codes could all be US county FIPS codes.

    Other countries' districts have five digits too, but only the US numbers its counties 1, 3, 5 and so on.
    """
    if not all(len(code) == 5 and code.isdecimal() and "01000" < code < "79000" for code in codes):
        return False
    # Alaska, Virginia's cities and Connecticut's regions are numbered in tens.
    in_tens = [code for code in codes if re.fullmatch(r"(02|09|51)(?!000)\d\d[05]", code)]
    plausible = sum(int(code) % 2 == 1 or code in in_tens or explain_code_change(code) is not None for code in codes)
    return plausible >= 0.8 * len(codes)


def explain_code_change(code: str) -> str | None:
    """Return why a five-digit county code may be in one file and not in another, or None if no change is known."""
    if code in _CONNECTICUT:
        return (
            "Connecticut's 8 counties (09001 to 09015) gave way to 9 planning regions (09110 to 09190) in 2022, "
            "and they do not nest: use outlines of the same kind as the counts"
        )
    for old, (new, year, name) in SUCCESSORS.items():
        if code in (old, new):
            return f"{old} became {new} in {year} ({name})"
    for old, (name, year, parts) in sorted(_SPLITS.items(), key=lambda split: split[0] != code):
        if code in (old, *parts):
            return f"{old} ({name}) was divided among {', '.join(parts)} in {year}"
    return None


def explain_missing_population(codes: list[str]) -> str:
    """Return a sentence, led by a space, on why these areas have cases and no population, or "" if not known."""
    if not any(code.zfill(5) in _CONNECTICUT for code in codes) or len(codes) > 5 * len(_CONNECTICUT):
        return ""
    return (
        " Connecticut's 8 counties have no population in CDC WONDER for 2022 and later, since the Census Bureau now "
        "estimates its 9 planning regions. Give theirs in a `population_table`, with `years` to make person-years."
    )
