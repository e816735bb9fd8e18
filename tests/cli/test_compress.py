import gzip
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ptjax import Files, InputError, compress, compress_table, decompress_table, read
from ptjax.codec import tables

NAIVE = ("--model", "naive", "--horizon", 2)


def hourly(ids, hours=12, start=0):
    """Rows in the order of time."""
    rows = [(name, hour) for hour in range(start, start + hours) for name in ids]
    table = pl.DataFrame(rows, ["unique_id", "ds"], orient="row")
    ds = pl.datetime(2025, 1, 1) + pl.duration(hours=pl.col("ds"))
    return table.with_columns(ds=ds, y=np.random.default_rng(start).random(len(rows)).round(2))


def test_there_and_back(ptjax, meters):
    run = ptjax("compress", meters, "--output", "m.ptz")
    sizes = f"{Path('m.ptz').stat().st_size} bytes", f"of the input's {meters.stat().st_size}"
    assert run.code == 0
    assert all(text in run.err for text in (*sizes, "not the input's own bytes"))
    assert_frame_equal(read("m.ptz"), table := read(meters))
    for name in ("back.csv", "back.parquet"):
        assert ptjax("decompress", "m.ptz", "--output", name).code == 0
        assert_frame_equal(read(name), table)
    lines = ptjax("decompress", "m.ptz", "--id", "007").out.splitlines()
    assert (len(lines), lines[1]) == (13, "007,2025-01-01 00:00:00,0.0")
    assert "--id holds '8', which is not in the file" in ptjax("decompress", "m.ptz", "--id", 8).err
    assert "is not compressed by ptjax" in ptjax("decompress", meters).err


@pytest.mark.parametrize("ending", ["+05:45", "-03:20", ".250", ".000001Z"])
def test_offsets_and_fractions_reach_forecasts_and_csv(ptjax, ending):
    rows = [f"a,2025-01-{day:02} 00:00:00{ending},{day / 3}" for day in range(1, 9)]
    Path("d.csv").write_text("\n".join(["id,time,value", *rows]))
    ptjax("compress", "d.csv", "--output", "d.ptz")
    ptjax("decompress", "d.ptz", "--output", "back.csv")
    assert ending.replace("Z", "+00:00") in Path("back.csv").read_text()
    runs = [ptjax("forecast", name, *NAIVE) for name in ("d.csv", "d.ptz", "back.csv")]
    assert runs[0].code == 0
    assert runs[0] == runs[1] == runs[2]


@pytest.mark.parametrize(
    ("column", "warning"),
    [
        (pl.Series("unique_id", ["=a", "=a"]), 'an apostrophe before ids such as "=a"'),
        (pl.Series("unique_id", ["#a", "#a"]), 'ids such as "#a", read as comments'),
        (pl.Series("ds", [1, 2]).cast(pl.Datetime("ns")), "has nanoseconds"),
        (pl.datetime(1, 1, pl.Series([1, 2])).alias("ds"), "has years outside 1000 to 9999"),
        (pl.datetime(pl.Series([9999, 10000]), 1, 1).alias("ds"), "has years outside 1000 to 9999"),
        (pl.Series("ds", [20250101, 20250102]), "Read it with --time-format integer"),
    ],
)
def test_what_csv_would_not_give_back_is_warned_of(ptjax, column, warning):
    (table := hourly(["a"], 2).with_columns(column)).write_parquet("t.parquet")
    compress_table(Files("t.parquet", time_format="integer"), "t.ptz")
    assert warning in ptjax("decompress", "t.ptz", "--output", "back.csv").err
    assert "Warning" not in ptjax("decompress", "t.ptz", "--output", "back.parquet").err
    assert_frame_equal(pl.read_parquet("back.parquet"), table)


def test_csv_gives_back_every_digit_and_old_local_times(ptjax):
    y = [5e-324, -0.0, 1.234, 0.1 + 0.2, -1.7976931348623157e308, None]
    times = pl.Series(np.arange(-3, 3) * 10**15).cast(pl.Datetime("us", "Europe/Berlin"))
    table = pl.DataFrame({"unique_id": 'a,"b"', "ds": times, "y": y})
    table.write_parquet("t.parquet")
    ptjax("compress", "t.parquet", "--output", "t.ptz")
    ptjax("decompress", "t.ptz", "--output", "back.csv")
    assert_frame_equal(read("back.csv", time_zone="Europe/Berlin"), table, check_exact=True)


def test_options_and_covariates(ptjax):
    Path("w.csv").write_text("t;load;temp;note\n02.01.2025;1,5;3;x\n03.01.2025;7;;y\n")
    options = ("--day-first", "--covariate", "temp", "--time-zone", "Europe/Berlin")
    run = ptjax("compress", "w.csv", *options, "--output", "w.ptz")
    assert 'columns skipped: "note". w.ptz does not keep that' in run.err
    assert "--covariate (covariates=) keeps numbers" in run.err
    table = read("w.csv", day_first=True, covariates="temp", time_zone="Europe/Berlin")
    assert_frame_equal(read("w.ptz"), table)
    assert_frame_equal(read("w.ptz", covariates="temp", id_col="other"), table)
    assert_frame_equal(decompress_table("w.ptz").collect(), table)
    assert read("w.ptz", missing=7)["y"].to_list() == [1.5, None]
    assert read("w.ptz", time_zone="UTC")["ds"][0].hour == 23
    with pytest.raises(InputError, match='no covariate "wind": it was compressed with only "temp"'):
        read("w.ptz", covariates="wind")


def test_skipped_files_are_named_and_no_input_is_overwritten(ptjax, meters):
    Path("in").mkdir()
    meters.rename("in/meters.csv")
    Path("in/photo.jpg").write_bytes(bytes(range(32)) * 9)
    run = ptjax("compress", "in", "--output", "in/all.ptz")
    assert 'holds nothing of 1 of the 2 files: "in/photo.jpg". Do not delete those.' in run.err
    before = Path("in/all.ptz").read_bytes()
    for source in ("in", "in/*", "in/all.ptz"):
        run = ptjax("compress", source, "--output", "in/all.ptz")
        assert (run.code, "--output is in/all.ptz, which is also an input" in run.err) == (2, True)
    assert ptjax("compress", "in/photo.jpg", "--output", "in/all.ptz").code == 2
    assert Path("in/all.ptz").read_bytes() == before


@pytest.mark.parametrize("ids", [["#general", "pump"], ["pump", "#general"]])
def test_rows_that_pass_for_comments_are_warned_of(ptjax, ids):
    pl.concat([hourly([name], 2) for name in ids]).write_csv("t.csv")
    run = ptjax("compress", "t.csv", "--output", "t.ptz")
    assert f'line {2 + 2 * ids.index("#general")}: skipped "#general,2025' in run.err
    assert read("t.ptz")["unique_id"].to_list() == ["pump"] * 2


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
@pytest.mark.parametrize("value", [2**53 - 1, 2**53 + 1, -(2**62) - 1])
def test_rounded_integers_are_warned_of(ptjax, name, value):
    table = hourly(["a"], 2).with_columns(y=pl.Series([7, value]))
    getattr(table, f"write_{name[2:]}")(name)
    run = ptjax("compress", name, "--output", "t.ptz")
    assert ("above 2^53. t.ptz does not keep" in run.err) == (int(read("t.ptz")["y"][1]) != value)


def test_an_earlier_archive_in_the_folder_is_warned_of(ptjax, meters):
    Path("in").mkdir()
    meters.rename("in/meters.csv")
    assert "Warning" not in ptjax("compress", "in", "--output", "in/a.ptz").err
    assert 'The input includes "in/a.ptz"' in ptjax("compress", "in", "--output", "b.ptz").err
    assert "includes" not in ptjax("compress", "in/a.ptz", "in/meters.csv", "--output", "b.ptz").err
    assert "--output is -. Pass the name" in ptjax("compress", "in/a.ptz", "--output", "-").err


@pytest.mark.filterwarnings("error")
def test_paths_from_a_generator_count_as_named(meters, tmp_path):
    compress_table(meters, earlier := tmp_path / "a.ptz")
    compress_table(Files(path for path in (earlier, meters)), tmp_path / "b.ptz")
    assert_frame_equal(read(tmp_path / "b.ptz"), read([earlier, meters]))


def test_damage_leaves_no_output(ptjax, meters):
    compress_table(meters, "m.ptz")
    Path("m.ptz").write_bytes(Path("m.ptz").read_bytes()[:-1])
    for command in ("decompress", "inspect"):
        run = ptjax(command, "m.ptz", "--output", "out.csv")
        assert (run.code, "m.ptz: is damaged: it is cut short" in run.err) == (2, True)
    assert not Path("out.csv").exists()


def test_among_other_files_in_pipes_and_with_a_state(ptjax, monkeypatch):
    Path("in").mkdir()
    (old := hourly(["a", "b"])).write_csv("old.csv")
    (new := hourly(["a", "b"], start=12)).write_csv("in/new.csv")
    compress_table("old.csv", "in/archive")
    assert_frame_equal(read("in"), pl.concat([old, new]))
    whole = ptjax("forecast", "old.csv", "in/new.csv", *NAIVE)
    assert ptjax("forecast", "in/archive", *NAIVE, "--state", "s").code == 0
    assert ptjax("forecast", "in/new.csv", *NAIVE, "--state", "s") == whole
    for data in (blob := Path("in/archive").read_bytes(), gzip.compress(blob)):
        for call in (read, lambda name: decompress_table(name).collect()):
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
            assert_frame_equal(call("-"), old)


@pytest.mark.parametrize("shape", [(12,), (12, 1), (1, 12), (2, 6)])
def test_an_array_reads_like_npy(ptjax, shape):
    y = np.array([np.inf, np.nan, *range(10)], np.float32).reshape(shape)
    np.save("y.npy", y)
    Path("y.ptz").write_bytes(compress(y))
    assert_frame_equal(read("y.ptz"), table := read("y.npy"))
    last = table["unique_id"][-1]
    run = ptjax("decompress", "y.ptz", "--id", last, "--output", "back.parquet")
    assert_frame_equal(pl.read_parquet("back.parquet"), table.filter(unique_id=last))
    assert ("a table does not keep infinite values" in run.err) == (shape != (2, 6))


def test_the_padding_of_an_array_is_no_sample(ptjax):
    Path("y.ptz").write_bytes(compress(np.ones((3, 3), int), [1, 0, 2]))
    assert read("y.ptz").rows() == [("0", 0, 1.0), ("2", 0, 1.0), ("2", 1, 1.0)]


def write_layout(layout):
    table = hourly(["b", "a/x", "c"], 400)
    Path("in").mkdir()
    if layout == "wide":
        table.pivot("unique_id", index="ds").write_parquet("in/all.parquet")
    elif layout == "several values":
        table.rename({"y": "m/s"}).with_columns(rh=pl.col("m/s") * 2).write_parquet(
            "in/all.parquet"
        )
    else:
        table.write_parquet("in/1.parquet")
        later = hourly(["c", "d"], 400, start=1 if layout == "clash" else 400)
        later.with_columns(pl.col("ds").dt.cast_time_unit("ms")).write_ipc("in/2.arrow")


@pytest.mark.filterwarnings("ignore:.*has other values")
@pytest.mark.parametrize("layout", ["long", "clash", "wide", "several values"])
def test_little_memory_changes_no_byte(ptjax, monkeypatch, layout):
    write_layout(layout)
    monkeypatch.setattr(tables, "GROUP_ROWS", 1100)
    compress_table("in", "whole.ptz")
    monkeypatch.setenv("PTJAX_MEMORY", "200KB")
    reports = []
    compress_table("in", "spilled.ptz", progress=lambda *report: reports.append(report))
    assert Path("spilled.ptz").read_bytes() == Path("whole.ptz").read_bytes()
    assert_frame_equal(decompress_table("spilled.ptz").collect(), table := read("in"))
    assert reports[-1] == (len(table), len(table))
    streamed = Files("spilled.ptz").select(table["unique_id"].unique())
    assert_frame_equal(streamed, table, check_row_order=False)


def test_reading_other_formats_imports_no_jax(meters):
    code = f"import ptjax, sys; ptjax.read({str(meters)!r}); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
