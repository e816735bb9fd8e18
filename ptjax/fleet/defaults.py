"""What follows from a series' step: its seasons, and the model if the user named none."""

from dataclasses import replace

from ptjax.models.base import Model
from ptjax.models.weighted_tree import AUTO, WeightedTree
from ptjax.panel.calendar import DAY, Scale, Step

# A week of five minutes. Longer cycles would make the state large, and take long to be of any use.
_LONGEST_SEASON = 2_016


def default_model(step: Step) -> Model:
    """The model for series that are sampled every `step`."""
    return with_seasons(WeightedTree(season=AUTO), step)


def with_seasons(model: Model, step: Step) -> Model:
    """Fill in the seasons of a model that leaves them to the step, if the step names any."""
    if not (isinstance(model, WeightedTree) and model.season == AUTO):
        return model
    named = tuple(n for n in cycles(step) if n <= _LONGEST_SEASON)
    return replace(model, season=named) if named else model


def largest_form(model: Model | None) -> Model:
    """`model`, or else the default, with the longest seasons that any step would give it."""
    step = Step(Scale.ELAPSED, 7 * DAY // _LONGEST_SEASON)
    return with_seasons(model, step) if model else default_model(step)


def cycles(step: Step) -> list[int]:
    """The steps in a day and in a week, or failing both in a year, where they fill it exactly.

    Days have a year as well as a week.

    >>> from ptjax.panel.calendar import parse_step
    >>> [cycles(parse_step(freq)) for freq in ("15min", "D", "B", "W", "QS", "7min", 5)]
    [[96, 672], [7, 365], [5, 261], [52], [4], [1440], []]
    """

    def filling(*spans: int) -> list[int]:
        return [span // step.size for span in spans if span > step.size and span % step.size == 0]

    if step.scale in (Scale.ELAPSED, Scale.WALL):
        year = [365] if step.size == DAY else []
        return filling(DAY, 7 * DAY) + year or filling(52 * 7 * DAY)
    if step.scale == Scale.BUSINESS and step.size == 1:
        return [5, 261]
    return filling(*{Scale.BUSINESS: [5], Scale.MONTH: [12]}.get(step.scale, []))
