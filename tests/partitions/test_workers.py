"""The limits of Dask's workers, and a connection that drops. All run in this process."""

import dask
import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster

from ptjax import Forecaster, InputError, Naive, memory
from ptjax.checkpoint import format
from ptjax.cli import main
from ptjax.engine import parallel

LOST = "The connection to the Dask scheduler was lost"
ROWS = pl.DataFrame({"unique_id": np.arange(800) % 40, "ds": np.arange(800) // 40}).with_columns(
    y=pl.col("unique_id") + pl.col("ds") / 2
)
EARLY, LATE = ROWS[:400], ROWS[400:]


@pytest.fixture
def client():
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, silence_logs=50, **settings
        ) as cluster,
        Client(cluster.scheduler_address, timeout=1, set_as_default=False) as client,
    ):
        client.local = cluster
        yield client


def limit_memory(client, size):
    """Do as --memory-limit does, less the monitor, which would pause a worker in this process."""
    [worker], [known] = client.local.workers.values(), client.local.scheduler.workers.values()
    worker.periodic_callbacks["memory_monitor"].stop()
    worker.memory_manager.memory_limit = known.memory_limit = size


def test_a_task_keeps_to_the_threads_and_memory_of_its_worker(client, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr("ptjax.quotas.container_cores", lambda: None)
    assert (parallel.cores(), client.submit(parallel.cores).result()) == (64, 1)
    limit_memory(client, 2**28)
    memory.check_memory("This", 2**29, "")
    with pytest.raises(InputError, match=r"0\.5 GiB.*worker may use 0\.2 GiB.*--memory-limit"):
        client.submit(memory.check_memory, "This", 2**29, "").result()


def test_partitions_fit_the_memory_of_the_workers(client):
    def partitions():
        fleet = Forecaster(Naive(), client=client).fit(ROWS)
        assert fleet.predict(2).equals(Forecaster(Naive()).fit(ROWS).predict(2))
        return len(fleet._learnt[0].parts)

    assert partitions() == 1
    limit_memory(client, len(ROWS) * memory.ROW_BYTES)  # so a task may hold half of the rows
    assert 2 < partitions() <= 8


def stop_scheduler(client):
    client.local.sync(client.local.scheduler.close)


@pytest.mark.parametrize("moment", ["workers", "results", "_in_order"])
def test_a_command_that_loses_its_scheduler_keeps_its_state(
    client, tmp_path, monkeypatch, capsys, moment
):
    Forecaster(Naive()).fit(EARLY).save(state := tmp_path / "state")
    LATE.write_parquet(tmp_path / "late.parquet")
    before, usual = state.read_bytes(), getattr(parallel, moment)

    def dropping(*args):
        stop_scheduler(client)
        return usual(*args)

    monkeypatch.setattr(parallel, moment, dropping)
    monkeypatch.setattr("ptjax.cli.options.PATIENCE", 1)
    files = [str(tmp_path / "late.parquet"), "--state", str(state)]
    with pytest.raises(SystemExit, match="2"):
        main(["forecast", *files, "--scheduler", client.scheduler.address])
    out, err = capsys.readouterr()
    assert (out, f"Error: {LOST}" in err, state.read_bytes()) == ("", True, before)


def test_a_save_that_loses_its_scheduler_half_way_keeps_the_checkpoint(
    client, tmp_path, monkeypatch
):
    Forecaster(Naive()).fit(EARLY).save(state := tmp_path / "state")
    before, write = state.read_bytes(), format.Writer.write
    fleet = Forecaster.load(state, client=client).update(dd.from_pandas(LATE.to_pandas(), 2))
    monkeypatch.setattr(
        format.Writer, "write", lambda *args: (write(*args), stop_scheduler(client))
    )
    with pytest.raises(InputError, match=LOST):
        fleet.save(state)
    assert state.read_bytes() == before
    assert not list(tmp_path.glob("*.tmp"))


def test_an_error_of_a_task_is_not_taken_for_a_lost_connection(client, tmp_path):
    with pytest.raises(FileNotFoundError):
        list(parallel.results([(tmp_path / "absent").read_bytes], client))
