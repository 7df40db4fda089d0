"""Assembling report.html, a single file that needs no network."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any, NamedTuple

from ratemap.errors import pluralise
from ratemap.families.registry import family_class
from ratemap.figures.basemap import Basemap
from ratemap.report.assets import TEMPLATES
from ratemap.report.explorer import StudyMap, explorer_data, svg_map
from ratemap.report.formatting import prose_list
from ratemap.report.methods_text import describe_expected, describe_measurements
from ratemap.report.notes import input_notes, ledger_table, privacy_note, standardisation_note, warning_lines
from ratemap.report.parts import Finding, Listing, Section, StudyResults
from ratemap.report.pictures import embed_figures, figure_thumbnail, map_thumbnail
from ratemap.report.references import cited_in

# Figures past this many bytes are named and not shown.
_FIGURE_BUDGET = 3_000_000
_HEADLINES = 3


class Report(NamedTuple):
    """A study's page, and a summary of it."""

    html: str
    summary: dict[str, Any]
    """What the index and the terminal show: `title`, `headline`, `warnings`, `picture`, and whether to `publish`."""


def _tidied(listings: Iterable[Listing], outcomes: int) -> Iterator[Listing]:
    """Yield the tables that have rows, without empty columns, and with `Outcome` only if there are several outcomes."""
    for listing in (listing for listing in listings if listing.rows):
        used = [name for name in listing.rows[0] if any(row[name] for row in listing.rows)]
        used = [name for name in used if name != "Outcome" or outcomes > 1]
        yield listing._replace(rows=[{name: row[name] for name in used} for row in listing.rows])


def _size(study: StudyResults, sections: Iterable[Section]) -> str:
    """Return what was analysed, such as '95 areas'."""
    sizes = [pluralise(len(study.tables["geometry/areas"]), "area")] if study.options.areas else []
    return prose_list(sizes + [section.size for section in sections if section.size]) or "the points"


def _general_methods(study: StudyResults, size: str, used: Collection[str]) -> Iterator[str]:
    """Yield the sentences that open the methods, on the study's `size` and on what the sections have `used`."""
    counts = study.options.counts
    wording = family_class(study.options.family).wording
    yield f"We analysed {size} with ratemap {study.run['versions']['ratemap']}."
    if "neighbours" in used and study.tables["geometry/areas"]["neighbours"].any():
        rule = study.options.areas.neighbours
        touching = {"queen": "touched", "rook": "shared a border"}.get(rule.touching)
        near = rule.within_km and f"had centroids within {rule.within_km:g} km"
        yield f"Areas were neighbours if they {touching or near or 'were so listed in a supplied graph'}."
    if counts and (below := study.suppress_below or 0) > 1:
        yield f"To protect privacy, counts above 0 and below {below} were suppressed before the analysis."
        if wording.masking_note:
            yield wording.masking_note
    if "expected" in used:
        yield describe_expected(counts, wording) if counts else describe_measurements(study.options.measurements)


def _time_span(periods: Sequence[str]) -> str:
    """Return the first and last periods, such as '1999 to 2017'. A year or month is labelled by its first day."""
    for first_day in ("-01-01", "-01"):
        if all(len(period) == 10 and period.endswith(first_day) for period in periods):
            periods = [period.removesuffix(first_day) for period in periods]
            break
    return " to ".join(dict.fromkeys([*periods[:1], *periods[-1:]]))


def _title(study: StudyResults) -> str:
    """Return the study's title, with its outcomes and years added unless it already gives them."""
    title = study.title
    names = [outcome.casefold() for outcome in study.outcomes]
    stems = [match[0] if (match := re.search(r"[^\W\d_]{4}", name)) else name for name in names]
    if stems and not any(stem in title.casefold() for stem in stems):
        outcomes = prose_list((name.replace("_", " ") for name in study.outcomes), 2)
        title = f"{outcomes[0].upper()}{outcomes[1:]}: {title}"
    span = _time_span(study.periods)
    return f"{title}, {span}" if span and not re.search(r"(19|20)\d\d", title) else title


def _kept_findings(sections: Mapping[str, Section]) -> dict[str, list[Finding]]:
    """Return each analysis's findings, keeping one analysis's answer to any question that several address.

    Analyses with a finding whose error rate was measured on this map come first, and so their answers are kept.
    """
    tested_first = sorted(sections, key=lambda key: not any(finding.tested for finding in sections[key].findings))
    findings = [(key, finding) for key in tested_first for finding in sections[key].findings]
    answered_by: dict[tuple[str, str], str] = {}
    for key, finding in sorted(findings, key=lambda pair: not pair[1].answers):
        answered_by.setdefault((finding.outcome, finding.question), key)
    kept: dict[str, list[Finding]] = {key: [] for key in tested_first}
    for key, finding in findings:
        if not finding.question or answered_by[finding.outcome, finding.question] == key:
            kept[key].append(finding)
    return kept


def _headlines(findings: Mapping[str, list[Finding]], outcomes: Iterable[str]) -> dict[str, list[tuple[str, Finding]]]:
    """Return up to three (analysis, finding) pairs for each outcome that has any.

    The analyses take turns. After the very first finding, those that make a claim go before those that do not.
    """
    headlines = {}
    for outcome in outcomes:
        queues = [[(key, finding) for finding in findings[key] if finding.outcome == outcome] for key in findings]
        if in_turn := list(filter(None, chain(*zip_longest(*queues)))):
            headlines[outcome] = [in_turn[0], *sorted(in_turn[1:], key=lambda pair: not pair[1].claims)][:_HEADLINES]
    return headlines


def render_report(study: StudyResults, by_analysis: Mapping[str, Section], places: StudyMap | None) -> Report:
    """Return the report of a study, from each analysis's section. `places` is None for a study without areas."""
    sections = list(by_analysis.values())
    notes = input_notes(study)
    is_warning = notes["level"] == "warning"
    warnings = [f"{note.file}: {note.message}" for note in notes[is_warning].itertuples()]
    warnings += [text for section in sections for text in section.warnings]
    size = _size(study, sections)
    used = {name for section in sections for name in section.uses}
    methods = dict.fromkeys(chain(_general_methods(study, size, used), *(section.methods for section in sections)))
    outcomes = list(dict.fromkeys(finding.outcome for section in sections for finding in section.findings))
    findings = _kept_findings(by_analysis)
    parts = {}
    pictures = {}
    for key, section in by_analysis.items():
        parts[key] = replace(section, findings=findings[key], listings=list(_tidied(section.listings, len(outcomes))))
        pictures[key] = embed_figures(key, section, study.figures.get(key, []), _FIGURE_BUDGET / len(sections))
    views = [view for section in sections for view in section.views]
    outlines = [outline for section in sections for outline in section.outlines]
    basemap = Basemap(places.outlines) if places and views and places.outlines.crs else None
    picture = next((figures[0] for figures, _ in pictures.values() if figures), None)
    # The map's outcomes go first. Without a map to switch, the first outcome's findings are the ones shown.
    headlines = _headlines(findings, dict.fromkeys([*(view.outcome for view in views), *outcomes]))
    title = _title(study)
    html = TEMPLATES.get_template("report.html").render(
        study=study,
        title=title,
        size=size,
        privacy=f"{standardisation_note(study.options.counts, used)} {privacy_note(study)}".strip(),
        warnings=warnings,
        warning_lines=warning_lines(warnings),
        headlines=headlines,
        outcomes=len(outcomes),
        map=svg_map(basemap, places, outlines) if basemap and places else None,
        picture=picture,
        data=explorer_data(places, basemap, views, study.options.internally_standardised) if places and views else None,
        parts=parts,
        pictures=pictures,
        ledger=ledger_table(study),
        notes=notes[~is_warning].to_dict("records"),
        diagnostics=list(_tidied(chain(*(section.diagnostics for section in sections)), len(outcomes))),
        methods=" ".join(methods),
        references=cited_in(methods),
    )
    outcome, lead = next(((outcome, pairs[0][1].lead) for outcome, pairs in headlines.items()), ("", ""))
    summary: dict[str, Any] = {"title": title, "headline": f"{outcome}: {lead}" if len(study.outcomes) > 1 else lead}
    summary["warnings"] = list(dict.fromkeys(warnings))
    summary["picture"] = map_thumbnail(basemap, views[0]) if basemap else figure_thumbnail(picture) if picture else None
    return Report(html, summary | {"publish": bool(study.options.publish)})
