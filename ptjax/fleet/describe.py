"""What each series of a fleet looks like before any model has seen it."""

import numpy as np
import polars as pl

from ptjax.fleet.defaults import default_model
from ptjax.fleet.notices import name_seasons
from ptjax.fleet.placed import Placed
from ptjax.panel.frames import write_times


def survey(fleet: Placed) -> pl.DataFrame:
    """A row for each series: its step, the default model's seasons, its span, gaps and range."""
    layout, clocks, samples = fleet.layout, fleet.clocks, fleet.samples
    steps, which = clocks.steps()
    ends = clocks.times(np.stack([np.zeros_like(samples.counts), samples.counts - 1], axis=1))
    first, last = (
        write_times(np.ascontiguousarray(end), clocks.timeline, layout.time).to_polars()
        for end in ends.T
    )

    # The slots since the last sample, or since the series began. Every gap counts up from 1.
    slot, missing = np.arange(len(samples.flat)), ~np.isfinite(samples.flat)
    before = np.where(missing, samples.spread(samples.starts - 1), slot)
    waited = slot - np.maximum.accumulate(before)
    values = np.where(missing, np.nan, samples.flat)

    columns = {
        "unique_id": layout.ids.to_polars(),
        "step": pl.Series(map(str, steps)).gather(which),
        "season": pl.Series(name_seasons(default_model(step)) for step in steps).gather(which),
        "first": first,
        "last": last,
        "samples": fleet.observed,
        "missing": samples.counts - fleet.observed,
        "gaps": samples.count(waited == 1),
        "longest_gap": samples.reduce(np.maximum, waited),
        "min": samples.reduce(np.fmin, values),
        "max": samples.reduce(np.fmax, values),
    }
    return pl.DataFrame(columns, nan_to_null=True)[layout.find()]
