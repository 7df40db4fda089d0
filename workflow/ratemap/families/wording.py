"""The words with which messages, figures and the report describe a family's data."""

from typing import NamedTuple


class Wording(NamedTuple):
    """One family's words. An empty string means that the family has no such thing to say."""

    data: str
    """The value of the column `data`, by which a result table is known to be of this family."""
    distribution: str
    """The name of the distribution, as in "a Poisson model"."""
    plural: str
    """What ends the message "this method does not take ..."."""
    refusal: str
    """What ends the message "this analysis does not take ...", in terms of the config."""
    noun: str
    """What is estimated for an area."""
    trend_noun: str
    """What a trend's percent change is a change in."""
    label: str
    """The title of an axis or legend of estimates, without the unit."""
    raw_label: str
    """The same for unsmoothed estimates."""
    reference: str
    """What introduces the level with which areas are compared."""
    simulated: str
    """What an audit simulates."""
    effects: str
    """What an audit's true effects are."""
    datum: str = "an exact count"
    """What an area needs in order to appear in a funnel plot."""
    sizes: str = "populations"
    """What makes some areas' data more precise than others'."""
    size_label: str = "Expected cases"
    """The title of a funnel plot's horizontal axis. `{effect}` stands for the scale of the effects."""
    precise: str = ""
    """What the column `reliable` says of an estimate that has a credible interval."""
    precise_raw: str = ""
    """What it says of any other estimate."""
    least_data: str = ""
    """How much data of its own a reliable estimate needs."""
    denominator_label: str = ""
    """The title under which denominators are shown in place of expected counts."""
    model_note: str = ""
    """A sentence of the methods in place of that on expected counts. `{strata}` stands for a clause on the strata."""
    standardised_note: str = ""
    """A sentence of the methods on what an estimate means when there are strata."""
    masking_note: str = ""
    """A sentence on what is suppressed for publishing besides small counts."""
