"""The options that define groups of areas to compare."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ratemap.options import Options, Text, refuse_repeats


class Grouping(Options):
    """An entry of `groups`. The column's name alone will do."""

    column: Text
    """A column of `areas`."""
    reference: Text | None = None
    """The group that ratios are to. By default the first of ordered groups, or else the most populous one."""
    order: list[Text] | None = None
    """Every group, in the order for the indices of inequality."""
    ordered: bool | None = None
    """Whether the groups have an order. By default they do if they are numbers."""
    quantiles: Annotated[int, Field(ge=2, le=20)] | None = None
    """Cut a score into so many groups with equal numbers of areas, numbered from the lowest. By default 5, for a
    column of more than 10 different numbers."""

    def _check_keys(self) -> None:
        """Raise a ValueError if `order` repeats a group, or is given with `quantiles` or `ordered: false`."""
        if self.order and (self.quantiles or self.ordered is False):
            raise ValueError("`order` goes with neither `quantiles` nor `ordered: false`")
        refuse_repeats(self.order or [], "a group is named twice in `order`")


def _as_mappings(given: Any) -> Any:
    """Expand a column name, or each name in a list, to `{"column": name}` in a list. Other input is unchanged."""
    given = [given] if isinstance(given, str) else given
    if not isinstance(given, list):
        return given
    return [{"column": entry} if isinstance(entry, str) else entry for entry in given]


Groupings = Annotated[list[Grouping], BeforeValidator(_as_mappings, json_schema_input_type=list[str | Grouping])]
