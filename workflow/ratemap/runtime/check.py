"""Reads a study's inputs as the workflow will, to list every problem before anything is fitted.

Each step takes a record of its own, so that its problems do not stop the steps that can do without it.
"""

from dataclasses import replace

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.loader import analysis_module
from ratemap.config.model import Publish, Study
from ratemap.geometry.build import build_geography
from ratemap.ingest.covariate_checks import check_covariates
from ratemap.ingest.covariates import read_covariates
from ratemap.ingest.expected import expected_counts
from ratemap.ingest.measurement_table import standardise_measurements
from ratemap.ingest.measurements import read_measurements
from ratemap.ingest.pipeline import check_counts_alone, read_counts
from ratemap.io.inputs.areas import Areas, read_areas
from ratemap.io.inputs.graphs import read_links
from ratemap.io.inputs.point_table import read_point_table
from ratemap.io.inputs.subjects import read_subjects
from ratemap.io.record import Record
from ratemap.privacy.masking import masked_by_cell, masked_counts
from ratemap.runtime.account import describe_inputs
from ratemap.runtime.lettering import check_letters


def _read_by_area(study: Study, areas: Areas, inputs: Inputs, record: Record) -> None:
    """Fill in the inputs that refer to the areas: the counts or measurements, neighbours, covariates and subjects."""
    if study.counts:
        with record.isolate_problems() as step:
            inputs.counts = read_counts(study.counts, areas, step)
            areas = areas.subset(inputs.counts.ids)
    inputs.areas = areas
    frame = areas.frame
    ids = frame["id"].tolist()
    if study.measurements:
        with record.isolate_problems() as step:
            inputs.measurements = read_measurements(study.measurements, areas, step)
            inputs.expected = standardise_measurements(inputs.measurements, study.measurements, ids, step)
    data = inputs.counts or inputs.measurements
    names = frame["name"].where(frame["name"] != "", frame["id"])
    check_letters(study.title, [*names, *(data.outcomes if data else ())], record)
    with record.isolate_problems() as step:
        links = read_links(frame, study.areas, step)
        inputs.geography, inputs.outlines = build_geography(frame, study.areas, step, links)
    if inputs.counts:
        with record.isolate_problems() as step:
            inputs.expected = expected_counts(inputs.counts, step)
    if study.listed_covariates:
        with record.isolate_problems() as step:
            inputs.covariates = read_covariates(study.by_area, areas, step)
            if inputs.expected is not None:
                by_area = inputs.covariates.by_area
                check_covariates(by_area, inputs.expected, study.covariate_sets, step, study.period_covariates)
    if study.subjects:
        with record.isolate_problems() as step:
            inputs.subjects = read_subjects(study.subjects, ids, areas.table.file, step)


def _check_analyses(study: Study, inputs: Inputs, record: Record) -> None:
    """Run each analysis's checks on the study's inputs, and collect the problems of all of them in the record."""
    for name, options in study.analyses.items():
        with record.isolate_problems() as step:
            analysis_module(name, "checks").check(options, inputs, step)


def _check_masked_run(study: Study, publish: Publish, inputs: Inputs) -> list[str]:
    """Return the problems that the analyses would have once `publish` has suppressed the small counts."""
    record = Record()
    below = publish.suppress_below
    with record.collect_problems():
        if inputs.counts and study.by_cell:
            inputs = replace(inputs, counts=masked_by_cell(inputs.counts, below, publish.outside_expected))
        masked = inputs.counts and masked_counts(inputs.counts, below, publish.outside_expected)
        if study.measurements and inputs.measurements and inputs.areas:
            ids = inputs.areas.frame["id"].tolist()
            masked = standardise_measurements(inputs.measurements, study.measurements, ids, record, below)
        _check_analyses(study, replace(inputs, expected=masked, suppress_below=below), record)
    return [f"{problem} (For `publish`, counts below {below} are hidden.)" for problem in record.problems]


def read_study(study: Study, record: Record) -> Inputs:
    """Return a study's inputs as far as they can be read, and add their notes and problems to the record."""
    inputs = Inputs(study)
    if study.areas:
        with record.collect_problems():
            _read_by_area(study, read_areas(study.areas, record), inputs, record)
    if not inputs.areas and study.counts and study.counts.path:
        with record.isolate_problems() as step:
            check_counts_alone(study.counts, study.areas.id, step)
    if study.points:
        with record.isolate_problems() as step:
            inputs.points = read_point_table(study.points, step)
    _check_analyses(study, inputs, record)
    if study.publish and not record.problems:
        record.problems += _check_masked_run(study, study.publish, inputs)
    return inputs


def check_study(study: Study) -> tuple[str, Record]:
    """Return an account of what a study's inputs hold, and the record of their repairs, warnings and problems."""
    record = Record()
    return describe_inputs(read_study(study, record)), record
