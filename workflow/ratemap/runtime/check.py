"""Reading a study's inputs as the workflow will, without fitting anything."""

from dataclasses import replace

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.loader import analysis_module
from ratemap.config.model import Publish, Study
from ratemap.errors import counted
from ratemap.geometry.build import build_geography
from ratemap.ingest.build import read_counts
from ratemap.ingest.covariate_checks import check_covariates
from ratemap.ingest.expected import expected_counts
from ratemap.ingest.measurement_table import standardised
from ratemap.ingest.measurements import read_measurements
from ratemap.ingest.table.covariates import read_covariates
from ratemap.ingest.table.read import check_counts_alone
from ratemap.io.areas import Areas, read_areas
from ratemap.io.graphs import read_links
from ratemap.io.point_table import read_point_table
from ratemap.io.record import Record
from ratemap.io.subjects import read_subjects
from ratemap.privacy.masking import masked_by_cell, masked_counts
from ratemap.runtime.account import describe_cases, describe_measured, describe_reading
from ratemap.runtime.lettering import check_letters


def _read_by_area(study: Study, areas: Areas, inputs: Inputs, record: Record) -> list[str]:
    """Fill in what is given by area, and say what it holds."""
    if study.counts:
        with record.apart() as own:
            inputs.counts = read_counts(study.counts, areas, own)
            areas = areas.only(inputs.counts.ids)
    inputs.areas, frame, found = areas, areas.frame, [counted(len(areas.frame), "area")]
    if study.measurements:
        with record.apart() as own:
            inputs.measured = read_measurements(study.measurements, areas, own)
            inputs.expected = standardised(inputs.measured, study.measurements, frame["id"].tolist(), own)
            found += [
                f"{counted(rows['value'].count(), 'value')} of {name}"
                for name, rows in inputs.measured.outcomes.items()
            ]
    outcomes = next((read.outcomes for read in (inputs.counts, inputs.measured) if read), ())
    check_letters(study.title, [*frame["name"].where(frame["name"] != "", frame["id"]), *outcomes], record)
    with record.apart() as own:
        links = read_links(frame, study.areas, own)
        inputs.geography, inputs.outlines = build_geography(frame, study.areas, own, links)
        found.append(f"{counted(len(inputs.geography.links), 'pair')} of neighbours")
    if inputs.counts:
        found += describe_cases(inputs.counts)
        with record.apart() as own:
            inputs.expected = expected_counts(inputs.counts, own)
    if study.by_area and study.by_area.covariates:
        with record.apart() as own:
            inputs.covariates = read_covariates(study.by_area, areas, own)
            if inputs.expected is not None:
                by_area = inputs.covariates.by_area
                check_covariates(by_area, inputs.expected, study.covariate_sets, own, study.period_covariates)
    if study.subjects:
        with record.apart() as own:
            inputs.subjects = read_subjects(study.subjects, frame["id"].tolist(), areas.table.file, own)
            events = int((inputs.subjects["right"] < float("inf")).sum())
            found.append(f"{counted(len(inputs.subjects), 'subject')} with {counted(events, 'event')}")
    return found


def _check_analyses(study: Study, inputs: Inputs, record: Record) -> None:
    for name, options in study.analyses.items():
        with record.apart() as own:
            analysis_module(name, "checks").check(options, inputs, own)


def _check_publishing(study: Study, publish: Publish, inputs: Inputs, record: Record) -> None:
    own, below = Record(), publish.suppress_below
    with own.carrying_on():
        if inputs.counts and study.by_cell:
            inputs = replace(inputs, counts=masked_by_cell(inputs.counts, below, publish.outside_expected))
        masked = inputs.counts and masked_counts(inputs.counts, below, publish.outside_expected)
        if study.measurements and inputs.measured and inputs.areas:
            masked = standardised(inputs.measured, study.measurements, inputs.areas.frame["id"].tolist(), own, below)
        _check_analyses(study, replace(inputs, expected=masked, hidden_below=below), own)
    record.problems += [f"{problem} (For `publish`, counts below {below} are hidden.)" for problem in own.problems]


def read_study(study: Study, record: Record) -> tuple[Inputs, list[str]]:
    """Its inputs as far as they can be read, and what they hold in words."""
    inputs, found = Inputs(study), []
    if study.areas:
        with record.carrying_on():
            found = _read_by_area(study, read_areas(study.areas, record), inputs, record)
    if not found and study.counts and study.counts.path:
        with record.apart() as own:
            check_counts_alone(study.counts, study.areas.id, own)
    if study.points:
        with record.apart() as own:
            inputs.points = read_point_table(study.points, own)
            found.append(counted(len(inputs.points), "point"))
    _check_analyses(study, inputs, record)
    if study.publish and not record.problems:
        _check_publishing(study, study.publish, inputs, record)
    return inputs, found


def check_study(study: Study) -> tuple[str, Record]:
    """What the study holds, as a line and any ledger; and the record of its repairs and problems."""
    inputs, found = read_study(study, record := Record())
    account = describe_reading(inputs.counts, study.counts) if inputs.counts else []
    if inputs.measured and inputs.expected is not None:
        account = describe_measured(inputs.measured, inputs.expected, study.measurements)
    return "\n  ".join([", ".join(found) or "not read", *account]), record
