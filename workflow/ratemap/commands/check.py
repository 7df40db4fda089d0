"""Reading a study's inputs as the workflow will, without fitting anything."""

from collections.abc import Sequence

import pandas as pd

from ratemap.audit.highlight import places_for
from ratemap.audit.options import Audit
from ratemap.audit.scenario import chosen_outcomes
from ratemap.commands.account import describe_cases, describe_reading
from ratemap.commands.layers import read_layers, read_locations
from ratemap.commands.lettering import check_letters
from ratemap.config.model import Publish, Study
from ratemap.counts.build import read_counts
from ratemap.counts.cells import Counts
from ratemap.counts.expected import expected_counts
from ratemap.counts.masking import masked_counts
from ratemap.counts.observed import observed_in
from ratemap.errors import InputError, counted
from ratemap.geometry.build import build_geography
from ratemap.geometry.grid import grid_nodes
from ratemap.geometry.moments import polygon_moments
from ratemap.geometry.projection import in_km
from ratemap.interpolate.estimates import kriging_exposure
from ratemap.interpolate.options import Interpolate
from ratemap.interpolate.outcome import lay_out
from ratemap.io.areas import Areas, read_areas, read_sizes
from ratemap.io.counts.covariates import read_covariates
from ratemap.io.counts.options import CountsSource
from ratemap.io.counts.read import check_counts_alone
from ratemap.io.graphs import read_links
from ratemap.io.individual_sources import PointsSource, SubjectsSource
from ratemap.io.point_table import read_point_table
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.io.standards import read_standard
from ratemap.io.subjects import read_subjects
from ratemap.joint.results import check_joint
from ratemap.rates.covariates import check_covariates
from ratemap.rates.direct import standardised_rates
from ratemap.smoothers.custom import CustomOptions, load_function
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import smoother_class
from ratemap.surface.areas import check_surface, check_weights, surface_areas
from ratemap.surface.influence import areas_to_show
from ratemap.surface.options import Surface
from ratemap.survival.groups import require_publishable
from ratemap.variogram.residuals import residuals
from ratemap.variogram.results import is_small


def _check_methods(methods: Sequence[Method], areas: Areas, count: int, record: Record) -> None:
    for method in methods:
        if isinstance(method, CustomOptions):
            with record.carrying_on():
                load_function(method)
        smoother = smoother_class(method.method)
        objection = smoother.objection(method, count)
        if smoother.needs_locations and areas.frame.crs is None:
            objection = "needs to know where the areas are. Give outlines, or the columns `x` and `y`."
        if objection:
            record.problems.append(f"{areas.table.file}: method {method.key} {objection}")


def _check_audit(audit: Audit, areas: Areas, ranked: int, shown: int, record: Record) -> None:
    file = areas.table.file
    if "correlated" in audit.truths and areas.frame.crs is None:
        record.problems.append(
            f"{file}: the correlated truth needs outlines, or the columns `x` and `y`. Or set `truths: [independent]`."
        )
    if not 0 < places_for(audit.top, ranked) < ranked:
        raise InputError(
            f"{file}: too few areas for the audit: `top: {audit.top:g}` of {counted(ranked, 'area')} "
            f"highlights {places_for(audit.top, ranked)}. Change `top` or use a larger map."
        )
    _check_methods(audit.methods, areas, shown, record)


def _check_analyses(study: Study, table: pd.DataFrame, areas: Areas, record: Record) -> None:
    """For a table of expected counts."""
    observed = {outcome: observed_in(rows) for outcome, rows in table.groupby("outcome")}
    shown = {outcome: int(one.has_ratio.sum()) for outcome, one in observed.items()}
    if study.joint:
        with record.carrying_on():
            file = (study.counts and study.counts.path) or areas.table.file
            check_joint(study.joint.methods, table, file, record)
    if study.rates:
        _check_methods(study.rates.methods, areas, min(shown.values()), record)
    if study.audit and study.audit.uses_counts:
        for outcome in chosen_outcomes(table, study.audit.outcomes):
            _check_audit(study.audit, areas, int(observed[outcome].informative.sum()), shown[outcome], record)


def _check_counts(
    source: CountsSource, counts: Counts, study: Study, areas: Areas, outlines: pd.DataFrame | None, record: Record
) -> None:
    if study.rates and study.rates.standard:
        with record.carrying_on():
            standardised_rates(counts, read_standard(study.rates.standard, record), source.per, record)
    table = expected_counts(counts, record)
    if source.covariates:
        with record.apart() as own:
            check_covariates(read_covariates(source, areas, own), table, study.covariate_sets, own)
    _check_analyses(study, table, areas, record)
    if study.interpolate and outlines is not None:
        with record.apart() as own:
            _check_interpolate(study.interpolate, table, outlines, (areas.table.file, counts.file), own)
    if study.surface:
        with record.apart() as own:
            surface = surface_areas(table, counts, study.surface.weekend, source.per, None, own)
            check_surface(surface, study.surface.methods, counts, own)
    if study.publish and not record.problems:
        _check_publishing(study, study.publish, counts, areas, record)


def _check_interpolate(
    options: Interpolate, table: pd.DataFrame, outlines: pd.DataFrame, files: tuple[str, str], record: Record
) -> None:
    """`files` are those of the areas and the counts."""
    overlay, fine, _ = read_layers(options, options.needs_cells, outlines, files[0], record)
    locations = read_locations(options, outlines, record)
    for outcome in lay_out(table, overlay.units, fine, locations, options, files[1], record):
        for method in options.methods:
            if method.method == "kriging":
                kriging_exposure(method, outcome, overlay.units)


def _check_grid(options: Surface, outlines: pd.DataFrame, file: str, record: Record) -> None:
    if outlines.crs is None:
        raise InputError(f"{file}: `surface` needs to know where the areas are. Give outlines, or `x` and `y`.")
    moments, ids = polygon_moments(in_km(outlines)), outlines["id"].tolist()
    check_weights(moments, ids, options.kinds_of_weights, file, record)
    areas_to_show(moments, ids, options.show_weights)
    grid_nodes(in_km(outlines), options.grid, file)


def _check_publishing(study: Study, publish: Publish, counts: Counts, areas: Areas, record: Record) -> None:
    own, below = Record(), publish.suppress_below
    with own.carrying_on():
        _check_analyses(study, masked_counts(counts, below, publish.outside_expected), areas, own)
    record.problems += [f"{problem} (For `publish`, counts below {below} are hidden.)" for problem in own.problems]


def _check_subjects(source: SubjectsSource, study: Study, areas: Areas, record: Record) -> str:
    subjects = read_subjects(source, areas.frame["id"].tolist(), areas.table.file, record)
    events = int((subjects["right"] < float("inf")).sum())
    if study.publish:
        require_publishable(subjects, study.publish.suppress_below, source.path)
    return f"{counted(len(subjects), 'subject')} with {counted(events, 'event')}"


def _check_areas(source: AreasSource, study: Study, record: Record) -> tuple[list[str], Counts | None]:
    found, outlines, counts = [], None, None
    with record.carrying_on():
        areas = read_areas(source, record)
        if study.counts:
            with record.apart() as own:
                counts = read_counts(study.counts, areas, own)
                areas = areas.only(counts.ids)
        found.append(counted(len(areas.frame), "area"))
        check_letters(
            study.title,
            [
                *areas.frame["name"].where(areas.frame["name"] != "", areas.frame["id"]),
                *(counts.outcomes if counts else ()),
            ],
            record,
        )
        with record.carrying_on():
            geography, outlines = build_geography(areas.frame, source, record, read_links(areas.frame, source, record))
            found.append(f"{counted(len(geography.links), 'pair')} of neighbours")
            if study.surface:
                _check_grid(study.surface, outlines, areas.table.file, record)
        if study.counts:
            with record.apart() as own:
                if counts:
                    found += describe_cases(counts)
                    _check_counts(study.counts, counts, study, areas, outlines, own)
                elif study.counts.covariates:
                    read_covariates(study.counts, areas, own)
        if study.subjects:
            with record.apart() as own:
                found.append(_check_subjects(study.subjects, study, areas, own))
        if study.audit and study.audit.size:
            with record.carrying_on():
                read_sizes(areas, study.audit.size, record)
            _check_audit(study.audit, areas, len(areas.frame), len(areas.frame), record)
    if not found and study.counts and study.counts.path:
        with record.apart() as own:
            check_counts_alone(study.counts, source.id, own)
    return found, counts


def _check_points(source: PointsSource, study: Study, record: Record) -> str:
    points = residuals(read_point_table(source, record), source, record)[0]
    if study.publish and study.variogram and is_small(points, bool(source.status), study.publish.suppress_below):
        raise InputError(f"{source.path}: the points, or those of one status, are too few to `publish` a variogram.")
    return counted(len(points), "point")


def check_study(study: Study) -> tuple[str, Record]:
    """What the study holds, as a line and any ledger; and the record of its repairs and problems."""
    record = Record()
    found, counts = _check_areas(study.areas, study, record) if study.areas else ([], None)
    if study.points:
        with record.apart() as own:
            found.append(_check_points(study.points, study, own))
    account = describe_reading(counts, study.counts) if counts and study.counts else []
    return "\n  ".join([", ".join(found) or "not read", *account]), record
