"""Checkpoints that were once written must open for ever."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.fixtures.record import FOLDER, checkpoint_of, exported_models, forecasts, rows

REBUILT = FOLDER / "WeightedTree-v1.ptjax"  # its model forecast in another way


@pytest.mark.parametrize("kind", exported_models())
def test_every_model_has_a_checkpoint(kind):
    assert checkpoint_of(kind).exists(), "run python -m tests.fixtures.record"


def now_and_then(path):
    result = forecasts(path)
    return result, pl.read_csv(path.with_suffix(".csv"), schema_overrides=result.schema)


@pytest.mark.parametrize(
    "path", sorted(set(FOLDER.glob("*.ptjax")) - {REBUILT}), ids=lambda path: path.stem
)
def test_a_checkpoint_gives_its_recorded_forecasts(path):
    assert_frame_equal(*now_and_then(path), rel_tol=1e-5)


def test_a_checkpoint_of_the_earlier_default_model_forecasts_as_well_as_it_did():
    result, recorded = now_and_then(REBUILT)
    assert result.schema == recorded.schema
    assert_frame_equal(result[:, :2], recorded[:, :2])
    actual = result.join(rows(range(210)), on=["unique_id", "ds"], maintain_order="left")["y"]
    now, then = ((table["WeightedTree"] - actual).abs().mean() for table in (result, recorded))
    assert now <= 1.05 * then
