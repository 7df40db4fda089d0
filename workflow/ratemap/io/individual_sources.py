"""The options of input files that hold places, points or subjects."""

from ratemap.io.sources import TableSource
from ratemap.io.table import heading_key
from ratemap.options import Positive, Text, refuse_repeats


class PlacesSource(TableSource):
    """Points: a table with `x` and `y`, or a map of points. It also takes [the keys of any file](#any-file)."""

    x: Text | None = None
    """The column of longitudes or eastings."""
    y: Text | None = None
    """The column of latitudes or northings."""
    crs: Text | None = None
    """The coordinate system, only if the file has none."""


class IndividualsSource(TableSource):
    """The options that tables of points and of subjects share."""

    covariates: list[Text] = []
    """The columns to adjust for. A column of words is taken as categorical."""
    categories: dict[Text, Text] = {}
    """Covariates that are categories, each with its reference level, as in `{stage: 1}`. By default that is the most
    common level."""

    def _check_keys(self) -> None:
        """Raise a ValueError if a covariate is listed twice, or a name in `categories` is not a covariate."""
        refuse_repeats(self.covariates)
        if unknown := [name for name in self.categories if name not in self.covariates]:
            raise ValueError(f"'{unknown[0]}' is in `categories`, so it must also be in `covariates`")

    def among_covariates(self, *columns: str | None) -> bool:
        """Return whether any of these columns is also a covariate, whatever its case or spacing."""
        return bool({heading_key(name) for name in columns if name} & set(map(heading_key, self.covariates)))


class PointsSource(IndividualsSource, PlacesSource):
    """Places, such as herds, with a status or a value. It also takes [the keys of any file](#any-file)."""

    id: Text | None = None
    """The column that identifies a point; by default its row's number."""
    status: Text | None = None
    """The column of 0 and 1, no and yes, or negative and positive."""
    value: Text | None = None
    """In place of `status`, a column of numbers."""
    region: Text | None = None
    """A column of regions, each of which is also fitted by itself."""
    density_km: Positive | None = None
    """Also allow for the number of other points per square km within this distance."""

    def _check_keys(self) -> None:
        """Raise a ValueError unless exactly one of `status` and `value` is given, and it is not a covariate."""
        super()._check_keys()
        if bool(self.status) == bool(self.value):
            raise ValueError("give either `status` or `value`")
        if self.among_covariates(self.status, self.value):
            raise ValueError("the status or value cannot be among its own `covariates`")


class SubjectsSource(IndividualsSource):
    """People, each with an area and a time to an event. It also takes [the keys of any file](#any-file)."""

    area: Text
    """The column of area ids."""
    time: Text | None = None
    """The column of times from the start to the event, or to censoring."""
    event: Text | None = None
    """With `time`: the column that is 1 (or yes) for an event, and 0 (or no) for censoring."""
    left: Text | None = None
    """In place of those two: the last time without the event. 0 or empty means that it came before `right`."""
    right: Text | None = None
    """The first time with it. Empty means censored at `left`; equal to `left`, an exact time."""
    event_name: Text | None = None
    """What the results call the event, such as `relapse`; by default the name of `event`."""
    unit: Text | None = None
    """The unit of the times, such as `days`, for the figures."""
    recode: dict[Text, Text] = {}
    """Area ids to replace, as in `{'46113': '46102'}`."""

    def _check_keys(self) -> None:
        """Raise a ValueError unless `time` and `event`, or `left` and `right`, are given and are not covariates."""
        super()._check_keys()
        if not bool(self.time) == bool(self.event) != bool(self.left) == bool(self.right):
            raise ValueError("give either `time` and `event`, or `left` and `right`")
        if self.among_covariates(self.time, self.event, self.left, self.right):
            raise ValueError("the times cannot be among their own `covariates`")

    @property
    def outcome(self) -> str:
        """Return what the results call the event."""
        return self.event_name or self.event or "event"
