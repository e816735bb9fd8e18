"""Random fleets in random mixes of forms, and files with random damage."""

import csv
import gzip
import io
import random
import re
import warnings
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from ptjax import InputError, InputWarning
from tests.readers.test_exports import EXPORTS

SPELLINGS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"),
    *("%d.%m.%Y\n%H:%M:%S", "%Y/%m/%d\n%H:%M", "%d %b %Y %H:%M", "%b %d, %Y %H:%M", "epoch"),
    *(
        "%Y%m%d%H%M",
        "%Y%m%d\n%H%M",
        "[%Y-%m-%d %H:%M]",
        "%H:%M %d.%m.%Y",
        "%d/%m/%Y\n%H:%M - 23:59",
    ),
]


def random_file(rng):
    """Return a file's bytes, the rows that it holds, and what its text could also mean."""
    pick = rng.choice
    ids = rng.sample(["T1", "T11", "007", "7", "Küche", "a b", "x,z", "p;q"], rng.randint(1, 4))
    start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=rng.randrange(8000))
    step = timedelta(minutes=pick([10, 60, 1440]))
    times = [start + i * step for i in range(pick([3, 8, 40, 250]))]
    scale, places = pick([1, 100, 1e4, 1e7]), rng.randint(0, 4)
    values = {
        (id_, time): None if i and rng.random() < 0.1 else round(rng.gauss(0, scale), places)
        for id_ in ids
        for i, time in enumerate(times)
    }
    spelling, word, unit = pick(SPELLINGS), pick(["", "NaN", "null", "#N/A"]), pick(["", "", " kW"])
    marks = str.maketrans(*pick([("", ""), (",.", ".,"), (",.", " ,")]))
    grouping = pick(["", "", ","])

    def number(value):
        return word if value is None else f"{value:{grouping}.{places}f}".translate(marks) + unit

    def stamp(time):
        epoch = [str(int(time.timestamp()) * 1000)]
        return epoch if spelling == "epoch" else time.strftime(spelling).split("\n")

    case = pick([str, str.upper, str.title])
    header = [case(name) for name in (["date", "time"] if "\n" in spelling else ["timestamp"])]
    layout = pick(["long", "long", "wide", "wide", "pairs"])
    if layout == "long":
        header = [case(pick(["unique_id", "sensor"])), *header, case(pick(["y", "value", "load"]))]
        rows = [[id_, *stamp(time), number(value)] for (id_, time), value in values.items()]
        rng.shuffle(rows)
    elif layout == "pairs" and len(header) == 1 and spelling not in ("epoch", "%Y%m%d%H%M"):
        header = [name for id_ in ids for name in (*header, id_)]
        rows = [[c for id_ in ids for c in (*stamp(t), number(values[id_, t]))] for t in times]
    else:
        header += ids
        rows = [[*stamp(time), *(number(values[id_, time]) for id_ in ids)] for time in times]
    if layout != "pairs" and rng.random() < 0.2:
        header, rows = [pick(["", "#", "RECORD"]), *header], [[i, *r] for i, r in enumerate(rows)]
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), pick([[], ["# checked"], [""] * len(header)]))
    above = pick([[], [], [["Export of hall 2"], []], [["Serial", "123"], ["# by Ann"]]])
    below = pick([[], [], [[""] * (len(header) - 1) + ["kW"]]])
    # Whole numbers with at most one point between thousands look exactly like fractions.
    cells = {key: number(value).removesuffix(unit) for key, value in values.items()}
    numbers = [cell for key, cell in cells.items() if values[key] is not None]
    other = values
    if not places and all(re.fullmatch(r"-?\d{1,3}(\.\d{3})?", cell) for cell in numbers):
        other = {key: None if values[key] is None else float(cell) for key, cell in cells.items()}
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",;\t|"),
        lineterminator=pick(["\n", "\r\n", "\r"]),
        quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*above, header, *below, *rows])
    content = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return pick([bytes, bytes, gzip.compress, zipped])(content), values, other


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("data.csv"), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


@pytest.mark.parametrize("seed", range(80))
def test_reads_back_equal_or_says_what_is_ambiguous(read, seed):
    content, values, other = random_file(random.Random(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read(content)
        except InputError as error:
            assert "no other row settles it" in str(error)
            return
    found = {(id_, time.replace(tzinfo=UTC)): y for id_, time, y in table.rows()}
    assert len(found) == table.height
    assert found in (values, other)
    assert all(warning.category is InputWarning for warning in caught)


def other_formats():
    frame = pl.DataFrame({"id": ["a", "b"], "time": [datetime(2024, 1, 1)] * 2, "y": [1.5, 2]})
    buffers = [io.BytesIO() for _ in range(3)]
    frame.write_parquet(buffers[0])
    np.save(buffers[1], np.eye(2))
    with xlsxwriter.Workbook(buffers[2]) as book:
        book.add_worksheet().write_column(0, 0, ["a", 1, 2])
    return [buffer.getvalue() for buffer in buffers] + [b"1704067200.0\n4.0\n1\n2\n", b"1\n2\n3\n"]


SPLINTERS = [b'"', b",", b";", b"\n", b"\0", b"\xff", b"#", b"-", b" ", b"9" * 25, b"1e999", b""]


@pytest.mark.filterwarnings("ignore::ptjax.errors.InputWarning")
@pytest.mark.parametrize("seed", range(8))
def test_damaged_files_are_read_or_refused(read, seed):
    rng = random.Random(seed)
    exports = [export[0].encode() for export in rng.sample(list(EXPORTS.values()), 8)]
    for original in [random_file(rng)[0][:400] for _ in range(5)] + exports + other_formats():
        content = bytearray(original)
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(SPLINTERS)
        try:
            table = read(bytes(content))
        except InputError as error:
            assert "data.csv" in str(error)
        else:
            assert table.columns == ["unique_id", "ds", "y"]
            assert table["unique_id"].null_count() == table["ds"].null_count() == 0
