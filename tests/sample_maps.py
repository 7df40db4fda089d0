"""Maps that tests and benchmarks share."""

from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from ratemap.analyses.audit.checks import read_sizes
from ratemap.geometry.build import build_geography
from ratemap.geometry.geography import Geography, unique_links
from ratemap.ingest.expected import expected_counts
from ratemap.ingest.options import CountsSource
from ratemap.ingest.pipeline import read_counts
from ratemap.io.inputs.areas import read_areas
from ratemap.io.inputs.graphs import read_links
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.smoothers.interface import Design, GaussianModel

ROOT = Path(__file__).parents[1]
TENNESSEE = ROOT / "resources/tennessee.geojson"
NORTH_CAROLINA = ROOT / "resources/north_carolina.geojson"
US_COUNTIES = ROOT / "resources/us_counties.parquet"
PAPER_MODEL = GaussianModel(tau=1.0, sigma=0.7, range_km=50.0)


def geography_of(path, id="id", record=None, **options):
    """Return the geography of a file of areas, read with these options of an AreasSource."""
    source = AreasSource(path=str(path), id=id, **options)
    record = record or Record()
    areas = read_areas(source, record).frame
    return build_geography(areas, source, record, read_links(areas, source, record))[0]


@cache
def tennessee():
    """Return the design of Gelman, Price and Lin (2000): Tennessee's counties, their sample sizes and the model."""
    areas = read_areas(AreasSource(path=str(TENNESSEE), id="fips"), Record())
    geography = geography_of(TENNESSEE, "fips", name="county")
    return Design(geography, read_sizes(areas, "sample_size", Record()), PAPER_MODEL)


def points(xy_km, links=()):
    """Return a geography of points with these coordinates and links."""
    xy_km = np.asarray(xy_km, float)
    ids = [f"{number:06}" for number in range(len(xy_km))]
    return Geography(ids, [""] * len(ids), xy_km, np.full(len(ids), np.nan), unique_links(links))


def design_on(xy_km, size=None):
    """Return a design with the paper's model on these points, whose sample sizes are 1 by default."""
    return Design(points(xy_km), np.ones(len(xy_km)) if size is None else np.asarray(size, float), PAPER_MODEL)


def lattice(columns, rows):
    """Return the coordinates of a grid with unit spacing, row by row."""
    return np.array([(x, y) for y in range(rows) for x in range(columns)], float)


def squares(columns=5, rows=4, side_m=10_000, gap_m=0):
    """Return a grid of square areas in UTM, with ids, names and sample sizes."""
    x, y = (lattice(columns, rows) * side_m + [450_000, 4_000_000]).T
    numbers = np.arange(len(x))
    return gpd.GeoDataFrame(
        {"id": [f"{n + 1001:05}" for n in numbers], "name": [f"Area {n}" for n in numbers], "n": numbers % 7 + 1},
        geometry=shapely.box(x, y, x + side_m - gap_m, y + side_m - gap_m),
        crs=32616,
    )


def counts_of(areas, record=None, **source):
    """Return the checked counts and the table of expected counts, for the options of the areas and of the counts."""
    record = record or Record()
    areas = read_areas(AreasSource(**areas), record)
    counts = read_counts(CountsSource(**source), areas, record)
    return counts, expected_counts(counts, record)


@cache
def north_carolina():
    """Return North Carolina's geography, and its expected counts for 1974-78."""
    areas = {"path": str(NORTH_CAROLINA), "id": "fips"}
    return geography_of(**areas), counts_of(areas, cases="deaths_1974", population="births_1974")[1]


def said(record):
    """Return all the record's notes as one text."""
    return "\n".join(map(str, record.notes))
