"""Write the report's section on `adjusted`."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ratemap.analyses.adjusted import display
from ratemap.analyses.adjusted.display import by_subject, in_last_period, latest, rate_label, with_unit
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.errors import pluralise
from ratemap.figures.quantity import Quantity, rate_unit_text
from ratemap.inference.model.priors import ScalePrior
from ratemap.report import group_findings as comparing
from ratemap.report import layers
from ratemap.report.formatting import area_names, format_fixed, format_number, format_span, prose_list, with_interval
from ratemap.report.methods_text import describe_engines, describe_scale_prior, describe_standard
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, View, claims_made
from ratemap.report.risk_tables import parameter_listing

# `{noun}` stands for the family's word for what is estimated.
CAPTIONS = {
    "rates": "Each area's {noun}, as it would be if every area had the standard's ages.",
    "own": "How much of each {noun} comes from the area's own counts. The rest is borrowed from other areas.",
    "overall": "The whole study in each period.",
    "groups": comparing.GROUPS_CAPTION,
    "ages": "The {noun}s by age behind the adjusted ones.",
    "checks": comparing.CHECKS_CAPTION,
}
_RELIABLE = "has a narrow interval, with at least a fifth of its information, and {0.least_data}, its own"
_MAX_NAMED = 3


def level_finding(outcome: str, areas: pd.DataFrame, overall: pd.Series, subject: str) -> Finding:
    """Return the finding on the whole study's estimate and the highest reliable ones, for one age range and period.

    `overall` is the row of overall.csv, and `subject` names the estimate, such as 'age-adjusted rate in 2020'.
    """
    quantity = Quantity.of(areas)
    reliable = areas.assign(label=area_names(areas))[areas["reliable"]]

    def write(value: float) -> str:
        """Format a rate or proportion with its unit."""
        return quantity.with_unit(format_number(value))

    lead = f"The {subject} was {with_unit(format_number(overall['rate']), areas)} in the whole study "
    lead += f"(95% interval {format_span(overall['lower'], overall['upper'], write)})."
    rule = _RELIABLE.format(quantity.wording)
    text = f"{len(reliable):,} of {pluralise(len(areas), 'area')} have a reliable {quantity.noun}: one that {rule}."
    if len(reliable) < len(areas):
        text += " The others say less of the area itself; quote them only with their intervals."
    highest = reliable[reliable["ratio_lower"] > 1].nlargest(_MAX_NAMED, "rate")
    points = [f"{row.label}: {with_interval(row.rate, row.lower, row.upper, write)}." for row in highest.itertuples()]
    text += " The highest reliable estimates are:" if points else ""
    return Finding(outcome, lead, text, points, claims=claims_made(adjusted_interval=True))


def _findings(tables: Tables, options: Adjusted, noun: str) -> Iterator[Finding]:
    """Yield the findings for one outcome or stratum in its last period. A failed fit yields only its failure."""
    outcome, stratum = tables["fit"].iloc[0][["outcome", "stratum"]]
    source = f"the model of {noun}s by age"
    failure = "did not converge, so nothing can be said yet."
    if not tables["fit"]["converged"].all():
        yield Finding.failure(outcome, f"{source.capitalize()} {failure}")
        return
    compares_groups = bool(options.groups) and tables["groups"]["converged"].all()
    for ages in options.ages:
        rows = {name: latest(table[table["ages"] == ages]) for name, table in tables.items() if "ages" in table}
        areas = rows["estimates"]
        overall = rows["overall"].iloc[0]
        subject = f"age-adjusted {noun}" + ("" if overall["age_span"] == "0+" else f" at ages {overall['age_span']}")
        subject += ("" if pd.isna(stratum) else f" for {stratum}") + in_last_period(areas)
        yield level_finding(outcome, areas, overall, subject)
        yield comparing.benchmark_finding(outcome, areas, options.benchmark_column, subject, source)
        if compares_groups:
            yield from comparing.group_findings(outcome, rows["groups"], rows["inequality"], subject, source)
    if options.groups and not compares_groups:
        yield Finding.failure(outcome, f"The refit that compares the groups {failure}")


def _view(areas: pd.DataFrame, overall: pd.DataFrame, warning: str, column: str | None) -> View:
    """Return the layers of the interactive map for one range of ages. `column` has the benchmark's groups, if any."""
    first = areas.iloc[0]
    level = overall["rate"].median()
    quantity = replace(Quantity.of(areas), average=level)
    noun = quantity.noun
    if quantity.is_risk:
        rates = layers.rate_layer(layers.risk_breaks(areas["rate"] / level), level, rate_unit_text(first))
    else:
        rates = layers.value_layer(quantity, areas["rate"])
    help = f"The {noun} at ages {first['age_span']}, as if every area had the same mix of ages."
    phrase = f"an age-adjusted {noun} of {with_unit('{}', areas)}"
    rates = rates._replace(title=rate_label(areas), help=help, phrase=phrase)
    help = f"How much of the {noun}'s information is the area's own."
    fractions = layers.percent_layer("Own share", help, display.FRACTION_COLOURS, display.FRACTION_BREAKS)
    remark = "{} of that estimate comes from its own counts, and the rest from other areas."
    statuses = pd.Series("observed", areas.index).mask(areas["cases_high"] > areas["cases_low"], "suppressed")
    words = {"observed": "Shown", "suppressed": "Some hidden", "missing": "Missing"}
    rule = f"Whether the {noun} {_RELIABLE.format(quantity.wording)}."
    columns = {
        "risk": (rates, areas["rate"]),
        **layers.limit_layers(areas["lower"], areas["upper"]),
        "own_share": (fractions._replace(remark=remark), areas["own_share"]),
        "reliable": layers.class_layer("Reliable", rule, layers.RELIABILITY, areas["reliable"]),
        "status": layers.status_layer("Counts", words, statuses.mask(areas["cases_low"].isna(), "missing")),
        **comparing.benchmark_layers(areas, column),
    }
    heading = f"Age-adjusted, ages {first['age_span']}" + ("" if pd.isna(first["stratum"]) else f", {first['stratum']}")
    view = View(first["outcome"], heading, columns, warning)
    if overall["period"].isna().all():
        return view
    return view._replace(overall=overall.set_index("period")["rate"], times=overall["year"].tolist())


def _methods(options: Adjusted, tables: Tables, strata: list[str]) -> Iterator[str]:
    """Yield the sentences for the methods section of a paper."""
    wording = Quantity.of(tables["estimates"]).wording
    timed = ", and in the same way by period" if tables["overall"]["period"].notna().any() else ""
    yield (
        f"{wording.noun.capitalize()}s by age ({prose_list(tables['by_age']['age'].unique(), 99)}) were estimated by a "
        f"{wording.distribution} model with the study's own curve of age, a BYM2 effect of area (Riebler et al. 2016), "
        f"and each area's departures from that curve as a random walk over the ages{timed}, partly smooth over the map "
        "(Knorr-Held 2000)."
    )
    if len(strata) > len(options.apart) + 1:
        yield "Within an age group, other strata were pooled, and not adjusted for."
    yield (
        f"They were adjusted to {describe_standard(options.standard)} on joint posterior draws, with its weights for "
        f"ages {prose_list(tables['overall']['age_span'].unique(), 99)}."
    )
    if (tables["estimates"]["cases_high"] > tables["estimates"]["cases_low"]).any():
        yield "Each suppressed cell entered the likelihood as a range."
    given = [f"{describe_scale_prior(prior)} for {name}" for name, prior in options.priors if prior]
    others = f"{describe_scale_prior(ScalePrior(half_normal=1))} for each {'other ' * bool(given)}standard deviation"
    yield f"Priors were {prose_list([*given, others, 'uniform for each rho'], 99)}."
    yield from describe_engines({f"these {wording.noun}s": options.engine})
    if options.groups:
        yield from comparing.describe_groups(wording.noun, tables["inequality"])


def section(options: Adjusted, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, given the tables of adjusted/ by name."""
    quantity = Quantity.of(tables["estimates"])
    noun = quantity.noun
    introduction = (
        f"Areas differ in age, and so would differ in their {noun}s anyway. An age-adjusted {noun} gives every area "
        f"the same ages. Each area's {noun}s by age are steadied by its neighbours', so that it has one even where "
        "counts are hidden."
    )
    captions = {name: caption.format(noun=noun) for name, caption in CAPTIONS.items()}
    section = Section(f"Age-adjusted {noun}s", introduction, captions, uses=("neighbours", "standard_ages"))
    subjects = dict(by_subject(tables))
    fits = {"fit": f"age-adjusted {noun}s", "groups": "the refit for groups", "checks": "the predictive checks"}
    for subject, rows in subjects.items():
        warnings = {name: rows[name]["warning"].fillna("").iloc[0] for name in fits if name in rows}
        section.warnings += [f"{subject}, {fits[name]}: {warning}" for name, warning in warnings.items() if warning]
        section.findings += _findings(rows, options, noun)
        for ages in options.ages:
            areas, overall = (rows[name][rows[name]["ages"] == ages] for name in ("estimates", "overall"))
            section.views.append(_view(areas, overall, warnings["fit"], options.benchmark_column))

    def with_subjects(name: str) -> pd.DataFrame:
        """Stack the named table's rows for all outcomes and separate strata, with their names in `outcome`."""
        return pd.concat(rows[name].assign(outcome=subject) for subject, rows in subjects.items())

    fit_rows = [
        {"Outcome": row.outcome, "Converged": "Yes" if row.converged else "NO", "WAIC": format_fixed(row.waic, 1)}
        for row in with_subjects("fit").itertuples()
    ]
    section.diagnostics.append(Listing(f"Fits of the {noun}s by age", "", fit_rows))
    names = {"adjusted": f"{noun.capitalize()}s by age"}
    hyperparameters = with_subjects("parameters").query("parameter.str.match('sigma|rho')")
    caption = f"Parameters of the {noun}s by age"
    section.diagnostics.append(parameter_listing(caption, hyperparameters, with_subjects("fit"), names, quantity))
    if options.checks:
        comparing.add_checks(section, with_subjects("checks"), names)
    section.methods += _methods(options, tables, study.options.counts.strata)
    return section
