"""The options that say where the layers of `interpolate` are. They are kept apart from the readers' geopandas."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ratemap.errors import InputError, listing
from ratemap.ingest.options import ByOutcome
from ratemap.io.individual_sources import PlacesSource
from ratemap.io.sources import TableSource
from ratemap.options import Positive, Text

_KM_PER_MILE = 1.609344


class LocationsSource(PlacesSource):
    """Where each case is, to score against. It also takes [the keys of any file](#any-file)."""

    outcome: Text | None = None
    """The column that names each case's outcome, if the study has several."""


class ZonesSource(TableSource):
    """A map of zones, or rings around facilities. A map also takes [the keys of any file](#any-file)."""

    path: Text | None = None  # type: ignore[assignment]
    """The map of zones."""
    id: Text | None = None
    """Its column that identifies a zone. Rows that share an id are parts of one zone."""
    crs: Text | None = None
    """The coordinate system, only if the map has none."""
    around: PlacesSource | None = None
    """The facilities, in place of `path`."""
    rings: Annotated[list[Positive], Field(max_length=50)] = []
    """The rings' outer distances from the nearest facility. The rest of the map is one more zone."""
    unit: Literal["km", "miles"] = "km"
    """The unit of `rings`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        """Raise a ValueError unless the zones are either a map with ids, or increasing rings around facilities."""
        if not (bool(self.path) == bool(self.id) != bool(self.around) == bool(self.rings)):
            raise ValueError("give either `path` and `id`, or `around` and `rings`")
        if any(inner >= outer for inner, outer in pairwise(self.rings)):
            raise ValueError("`rings` must increase, as in [10, 25, 50]")
        return self

    @property
    def file(self) -> str:
        """Return the path of the facilities or of the map, for messages."""
        return self.around.path if self.around else str(self.path)

    @property
    def rings_km(self) -> list[float]:
        """Return the rings' outer distances in km."""
        return [ring * (_KM_PER_MILE if self.unit == "miles" else 1) for ring in self.rings]

    @property
    def ring_names(self) -> list[str]:
        """Return the name of each ring, such as `10 to 25 miles`, and last that of the rest of the map."""
        bands = [f"{low:g} to {high:g}" for low, high in zip([0, *self.rings], self.rings, strict=False)]
        return [f"{band} {self.unit}" for band in [*bands, f"over {self.rings[-1]:g}"]]


class FineSource(TableSource):
    """Small areas, such as tracts, for one period. It also takes [the keys of any file](#any-file)."""

    id: Text | None = None
    """The column of ids. Rows that share one are parts of one area, whose population counts once."""
    crs: Text | None = None
    """The coordinate system, only if the file has none."""
    population: ByOutcome
    """The column of population, or one for each outcome."""
    years: Positive = 1.0
    """The period's length, which turns population into person-years."""
    cases: ByOutcome | None = None
    """The column of true cases to score against, or one for each outcome."""
    source: Text | None = None
    """A column with the id of the study's area that each lies in. By default the outlines say."""
    periods: list[Text] = []
    """The periods of `counts.time` whose cases are placed by these areas' population, each a period or such as
    `1999..2005`. By default the cases of all periods are placed together, by all the person-years."""

    def covers(self, labels: Sequence[str]) -> list[bool]:
        """Return whether each of the counts' periods, whose labels are given in order, is among `periods`."""
        covered: set[str] = set()
        for span in self.periods:
            ends = [end.strip() for end in span.split("..", 1)]
            if unknown := [end for end in ends if end not in labels]:
                known = f"the counts' periods are {listing(labels)}"
                raise InputError(f"{self.path}: its `periods` have {unknown[0]}, and {known}.")
            covered.update(labels[labels.index(ends[0]) : labels.index(ends[-1]) + 1])
        return [label in covered for label in labels]
