"""The report's section on `adjusted`."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.analyses.adjusted.figures import SHARE_BREAKS, SHARE_COLOURS, by_subject, latest, rate_label, when
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.errors import counted
from ratemap.figures.quantity import per_words
from ratemap.inference.model.priors import ScalePrior
from ratemap.report import group_findings as comparing
from ratemap.report.layers import Layer, class_labels, classes, rate_layer, risk_breaks, status_layer
from ratemap.report.method_words import describe_engines, scale_words, standard_words
from ratemap.report.parts import Finding, Listing, Section, StudyResults, View, asserted
from ratemap.report.risk_tables import parameter_listings
from ratemap.report.words import area_names, fixed, number, percent, series

CAPTIONS = {
    "rates": "Each area's rate, as it would be if every area had the standard's ages.",
    "own": "How much of each rate comes from the area's own counts. The rest is borrowed from other areas.",
    "overall": "The whole study in each period.",
    "ages": "The rates by age behind the adjusted ones.",
    **comparing.CAPTIONS,
}
RELIABLE = "has a narrow interval, with at least a fifth of its information, and 10 cases' worth, its own"
_SOURCE, _MOST_NAMED = "the model of rates by age", 3


def level_finding(outcome: str, areas: pd.DataFrame, whole: pd.Series, subject: str) -> Finding:
    """For one range of ages and period."""
    reliable = areas.assign(label=area_names(areas))[areas["reliable"]]
    lead = (
        f"The {subject} was {number(whole['rate'])} {per_words(whole)} in the whole study "
        f"(95% interval {number(whole['lower'])} to {number(whole['upper'])})."
    )
    text = f"{len(reliable):,} of {counted(len(areas), 'area')} have a reliable rate: one that {RELIABLE}."
    if len(reliable) < len(areas):
        text += " The others say less of the area itself; quote them only with their intervals."
    points = [
        f"{row.label}: {number(row.rate)} (95% interval {number(row.lower)} to {number(row.upper)})."
        for row in reliable[reliable["ratio_lower"] > 1].nlargest(_MOST_NAMED, "rate").itertuples()
    ]
    return Finding(
        outcome,
        lead,
        text + (" The highest reliable estimates are:" if points else ""),
        points,
        claims=asserted(adjusted_interval=True),
    )


def _findings(own: Mapping[str, pd.DataFrame], options: Adjusted) -> Iterator[Finding]:
    outcome, stratum = own["fit"].iloc[0][["outcome", "stratum"]]
    if not own["fit"]["converged"].all():
        yield Finding(
            outcome,
            "The model of rates by age did not converge, so nothing can be said yet.",
            "See the warnings.",
            claims=asserted(),
        )
        return
    for ages in options.ages:
        rows = {name: latest(table[table["ages"] == ages]) for name, table in own.items() if "ages" in table}
        areas, whole = rows["estimates"], rows["overall"].iloc[0]
        subject = "age-adjusted rate" + ("" if whole["age_span"] == "0+" else f" at ages {whole['age_span']}")
        subject += ("" if pd.isna(stratum) else f" for {stratum}") + when(areas)
        yield level_finding(outcome, areas, whole, subject)
        yield comparing.benchmark_finding(outcome, areas, options.benchmark_column, subject, _SOURCE)
        if options.groups:
            yield from comparing.group_findings(outcome, rows["groups"], rows["inequality"], subject, _SOURCE)


def _view(areas: pd.DataFrame, overall: pd.DataFrame, warning: str, column: str | None) -> View:
    first, level = areas.iloc[0], overall["rate"].median()
    rates = rate_layer(risk_breaks(areas["rate"] / level), level, per_words(first))
    help = f"The rate at ages {first['age_span']}, as if every area had the same mix of ages."
    shares = class_labels(list(map(percent, SHARE_BREAKS)))
    own = Layer(
        "Own share",
        "percent",
        "How much of the rate's information is the area's own.",
        SHARE_COLOURS,
        shares,
        SHARE_BREAKS,
    )
    own = own._replace(remark="{} of that estimate comes from its own counts, and the rest from other areas.")
    phrase = f"an age-adjusted rate of {{}} {per_words(first)}"
    statuses = pd.Series("observed", areas.index).mask(areas["cases_high"] > areas["cases_low"], "suppressed")
    words = {"observed": "Shown", "suppressed": "Some hidden", "missing": "Missing"}
    looks = {True: ("Yes", "#35978f"), False: ("No", "#f6e8c3")}
    layers = {
        "risk": (rates._replace(title=rate_label(areas), help=help, phrase=phrase), areas["rate"]),
        **{end: (Layer(f"{end.capitalize()} 95%"), areas[end]) for end in ("lower", "upper")},
        "own_share": (own, areas["own_share"]),
        "reliable": classes("Reliable", f"Whether the rate {RELIABLE}.", looks, areas["reliable"]),
        "status": status_layer("Counts", words, statuses.mask(areas["cases_low"].isna(), "missing")),
        **comparing.benchmark_layers(areas, column),
    }
    heading = ", ".join(
        ["Age-adjusted", f"ages {first['age_span']}", *([] if pd.isna(first["stratum"]) else [first["stratum"]])]
    )
    if overall["period"].isna().all():
        return View(first["outcome"], heading, layers, warning)
    return View(
        first["outcome"], heading, layers, warning, overall.set_index("period")["rate"], overall["year"].tolist()
    )


def _methods(options: Adjusted, tables: Mapping[str, pd.DataFrame], strata: list[str]) -> Iterator[str]:
    timed = ", and in the same way by period" if tables["overall"]["period"].notna().any() else ""
    yield (
        f"Rates by age ({series(tables['by_age']['age'].unique(), 99)}) were estimated by a Poisson model with the "
        "study's own curve of age, a BYM2 effect of area (Riebler et al. 2016), and each area's departures from that "
        f"curve as a random walk over the ages{timed}, partly smooth over the map (Knorr-Held 2000)."
    )
    if len(strata) > len(options.apart) + 1:
        yield "Within an age group, other strata were pooled, and not adjusted for."
    yield (
        f"They were adjusted to {standard_words(options.standard)} on joint posterior draws, with its weights for "
        f"ages {series(tables['overall']['age_span'].unique(), 99)}."
    )
    if (tables["estimates"]["cases_high"] > tables["estimates"]["cases_low"]).any():
        yield "Each suppressed cell entered the likelihood as a range."
    given = [f"{scale_words(prior)} for {name}" for name, prior in options.priors if prior]
    others = f"{scale_words(ScalePrior(half_normal=1))} for each {'other ' * bool(given)}standard deviation"
    yield f"Priors were {series([*given, others, 'uniform for each rho'], 99)}."
    yield from describe_engines({"these rates": options.engine})
    if options.groups:
        yield comparing.GROUP_METHODS
    if options.groups and len(tables["inequality"]):
        yield comparing.INDEX_METHODS


def section(options: Adjusted, tables: Mapping[str, pd.DataFrame], study: StudyResults) -> Section:
    introduction = (
        "Areas differ in age, and so would differ in their rates anyway. An age-adjusted rate gives every area the "
        "same ages. Each area's rates by age are steadied by its neighbours', so that it has one even where counts "
        "are hidden."
    )
    section = Section("Age-adjusted rates", introduction, captions=CAPTIONS, uses=("neighbours",))
    section.main_figures, names = ("rates", "own", "overall", "groups"), {"adjusted": "Rates by age"}
    for subject, own in by_subject(tables):
        warning = own["fit"]["warning"].fillna("").iloc[0]
        section.warnings += [f"{subject}, age-adjusted rates: {warning}"] if warning else []
        section.findings += _findings(own, options)
        for ages in options.ages:
            areas, overall = (own[name][own[name]["ages"] == ages] for name in ("estimates", "overall"))
            section.views.append(_view(areas, overall, warning, options.benchmark_column))
    shown = {
        name: pd.concat(own[name].assign(outcome=key) for key, own in by_subject(tables))
        for name in tables.keys() & {"fit", "parameters", "checks"}
    }
    fits = [
        {"Outcome": row.outcome, "Converged": "Yes" if row.converged else "NO", "WAIC": fixed(row.waic, 1)}
        for row in shown["fit"].itertuples()
    ]
    section.diagnostics.append(Listing("Fits of the rates by age", "", fits))
    sds = shown["parameters"][shown["parameters"]["parameter"].str.startswith(("sigma", "rho"))]
    section.diagnostics += (
        one._replace(caption="Parameters of the rates by age") for one in parameter_listings(sds, names)
    )
    if options.checks:
        section.diagnostics.append(comparing.check_listing(shown["checks"], names))
        section.warnings += comparing.check_warnings(shown["checks"], names)
    section.methods += _methods(options, tables, study.options.counts.strata)
    return section
