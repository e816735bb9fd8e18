"""Zip archives read as folders, and every format by every route, sound or damaged."""

import gzip
import io
import json
import random
import sys
import zipfile

import pytest

import ptjax
from ptjax import InputError, InputWarning

ONE, TWO = "time,temp\n2024-01-01,1\n", "time,p,q\n2024-01-01,2,3\n"


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_an_archive_reads_as_its_folder(write, read, tmp_path, method):
    files = {"b/x.csv": TWO, "a/x.csv.gz": gzip.compress(ONE.encode()), "c.zip": zipped({"d": ONE})}
    files |= {"__MACOSX/a/._x.csv": "\0", "b/.DS_Store": "\0"}
    for name, content in files.items():
        write(content, f"folder/{name}")
    table = read(zipped(files | {"a/": ""}, method))
    assert table.equals(ptjax.read(tmp_path / "folder"))
    assert table["unique_id"].to_list() == ["a/x", "b/x/p", "b/x/q", "c"]


def test_an_archive_in_a_folder(write, tmp_path):
    write(zipped({"x.csv": ONE, "../sub\\y.csv": ONE}), "north.zip")
    assert ptjax.read(tmp_path)["unique_id"].to_list() == ["north/sub/y", "north/x"]


def test_notes_beside_the_data_are_skipped_by_name(series):
    samples = "".join(f"31;20250301{hour:02};{hour}.5\n" for hour in range(24))
    files = {"place.txt": "Station;Height\n31;120\n", "device.txt": "Station;Mast\n31;10\n"}
    with pytest.warns(InputWarning, match=r"Skipped .*data\.csv.(place|device)\.txt"):
        found = series(zipped(files | {"wind.txt": f"Station;Datum;F\n{samples}"}))
    assert found == {"31": [hour + 0.5 for hour in range(24)]}


def test_an_archive_of_several_files_inside_another(series):
    with pytest.warns(InputWarning, match=r"inner\.zip: .*Unpack it first"):
        found = series(zipped({"x.csv": ONE, "inner.zip": zipped({"a": ONE, "b": ONE})}))
    assert found == {"x": [1]}


@pytest.mark.parametrize("names", ["a", "ab"])
def test_an_encrypted_archive(read, names):
    entry = b"PK\x01\x02\x14\x03\x14\x00"  # the flags follow
    content = zipped(dict.fromkeys(names, ONE)).replace(entry + b"\x00", entry + b"\x01")
    with pytest.raises(InputError, match=r"is encrypted.*with its password"):
        read(content)


def export(form, hours):
    """Write one series whose value is its hour."""
    pairs = [[1740787200 + 3600 * hour, str(hour)] for hour in hours]
    records = [{"ts": time, "id": "a", "m": {"v": float(y)}} for time, y in pairs]
    head = "@attribute series_name string\n@attribute start date\n@frequency hourly\n@data\n"
    result = [{"metric": {"__name__": "a"}, "values": pairs}]
    content = {
        "lines": "".join(json.dumps(record) + "\n" for record in records),
        "records": json.dumps({"rows": records}, indent=1),
        "arrays": json.dumps([{"id": "a", "time": [t for t, _ in pairs], "v": [*hours]}]),
        "index": json.dumps({"a": dict(pairs)}),
        "prometheus": json.dumps({"data": {"resultType": "matrix", "result": result}}),
        "influx": "".join(f'm,k=a\\ b v={y}i,s="x" {time}000\n' for time, y in pairs),
        "tsf": f"{head}a:2025-03-01 {hours[0]:02}-00-00:{','.join(y for _, y in pairs)}\n",
    }
    if form == "zip":
        return zipped({"1.json": content["lines"], "2.json": content["records"]})
    return content[form].encode()


FORMS = ["lines", "records", "arrays", "index", "prometheus", "influx", "tsf"]


@pytest.mark.parametrize("form", [*FORMS, "zip"])
def test_every_route_gives_the_same_rows(write, read, monkeypatch, form):
    content = export(form, range(4))
    table = read(content)
    assert table.unique().sort("ds")["y"].to_list() == [0, 1, 2, 3]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert ptjax.read("-").equals(table)
    assert ptjax.Files(write(content)).select(table["unique_id"][0]).equals(table)
    folder = write(content if form == "zip" else gzip.compress(content), "folder/a.gz").parent
    assert ptjax.read(folder).equals(table)
    assert ptjax.read(folder / "*.gz").equals(table)


@pytest.mark.parametrize("form", FORMS)
def test_a_scheduled_job_carries_on(write, tmp_path, form):
    for hours in (range(6), range(6, 9)):
        with ptjax.resume(tmp_path / "state", model=ptjax.Naive()) as job:
            forecast = job.forecast(1, df=write(export(form, hours)))
    assert [(time.hour, y) for _, time, y in forecast.rows()] == [(9, 8)]


SPLINTERS = [*(bytes([byte]) for byte in b'{}[]",:=\\ \n\0\xff#@?-'), b"9" * 25, b"1e999", b""]
SPLINTERS += [b"null", b"true", b"[]", b"{}", b'""', b"[[1]]"]


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(SPLINTERS), content[other : other + 20], rng.randbytes(1)])
        content[at : at + rng.choice([0, 1, 1, 4, 30])] = piece
    return bytes(content)


@pytest.mark.filterwarnings("ignore::ptjax.errors.InputWarning")
@pytest.mark.parametrize("form", [*FORMS, "zip"])
def test_mutated_files_are_read_or_refused(read, capfd, form):
    rng = random.Random(0)
    for _ in range(60):
        try:
            table = read(mutated(export(form, range(4)), rng))
        except InputError as error:
            assert "data.csv" in str(error)
        else:
            assert table["unique_id"].null_count() == table["ds"].null_count() == 0
    assert "panicked" not in capfd.readouterr().err
