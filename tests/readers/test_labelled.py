"""Prometheus results, InfluxDB line protocol and Monash .tsf."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from ptjax import InputError, InputWarning
from ptjax.readers.report import NoRowsError

EPOCH, START = 1740787200, datetime(2025, 3, 1, tzinfo=UTC)
PUMP = {"metric": {"job": "a", "__name__": "flow", "host": "x:9"}, "values": [[EPOCH, "1.5"]]}
FAN = {"metric": {"__name__": "rpm", "host": "y"}, "values": [[EPOCH, "9e2"]]}


def answer(*result, kind="matrix", **more):
    return json.dumps({"status": "success", "data": {"resultType": kind, "result": result}} | more)


def test_prometheus_ids_spell_out_every_label(series):
    assert series(answer(PUMP)) == {"flow/host=x:9/job=a": [1.5]}
    assert series(answer(FAN, PUMP)) == {"rpm/host=y": [900], "flow/host=x:9/job=a": [1.5]}
    assert series(answer(FAN) + answer(PUMP), id_col="host") == {"y": [900], "x:9": [1.5]}


def test_prometheus_fractions_of_seconds_and_special_values(read):
    values = [[EPOCH + 0.781 + i, y] for i, y in enumerate(["NaN", "+Inf", "-Inf", "-1", "1.234"])]
    times = [START + timedelta(seconds=i, milliseconds=781) for i in range(5)]
    expected = zip(["value"] * 5, times, [None] * 4 + [1.234], strict=True)
    assert read(answer({"metric": {}, "values": values}), missing=-1).rows() == [*expected]


def test_prometheus_instant_queries(read):
    vector = answer({"metric": {"host": "y"}, "value": [EPOCH, "2"]}, kind="vector")
    assert read(vector).rows() == [("host=y", START, 2)]
    assert read(answer(EPOCH, "3", kind="scalar")).rows() == [("value", START, 3)]


def test_prometheus_warnings_and_histograms(series):
    with pytest.warns(InputWarning, match="partial response"):
        series(answer(FAN, warnings=["partial response"]))
    with pytest.warns(InputWarning, match="1 native histogram"):
        assert series(answer(FAN, {"metric": {}, "histograms": []})) == {"rpm/host=y": [900]}
    with pytest.raises(NoRowsError):
        series(answer())


@pytest.mark.parametrize(
    "content",
    [
        "air,b=2,a=1 t=1.5,n=-3i,u=4u,on=T,off=false {0}\nair,a=1,b=2 t=-2E3 {1}",
        "# DDL\nCREATE DATABASE d\n\n  air,a=1,b=2  t=1.5,n=-3i,u=4u  {0}\r\n"
        'air,a=1,b=2 on=true,say="a \\"b\\", t=9 \\\\",off=F {0}\r\nair,a=1,b=2 t=-2000. {1}\r\n',
    ],
)
@pytest.mark.parametrize("digits", [0, 3, 6, 9])
def test_line_protocol_types_and_precisions(read, content, digits):
    table = read(content.format(EPOCH * 10**digits, (EPOCH + 1) * 10**digits))
    first = {"t": 1.5, "n": -3, "u": 4, "on": 1, "off": 0}
    expected = [(f"air/a=1/b=2/{field}", START, y) for field, y in first.items()]
    assert table.rows() == [*expected, ("air/a=1/b=2/t", START + timedelta(seconds=1), -2000)]


def test_line_protocol_escapes(series):
    content = rf"""my\ air\,1,ro\=om=Süd\ a\,b,q="x" dew\ point\=1=2,dir\x=3 {EPOCH}"""
    key = 'my air,1/q="x"/ro=om=Süd a,b'
    assert series(content) == {f"{key}/dew point=1": [2], f"{key}/dir\\x": [3]}


POINTS = f'air,room=a t=1,h=2,s="5" {EPOCH}\nair,room=b t=3 {EPOCH}\n'


def test_line_protocol_options(series):
    with pytest.warns(InputWarning, match='strings in "s".*--target-col'):
        assert series(POINTS, id_col="room") == {"a/t": [1], "a/h": [2], "b/t": [3]}
    assert series(POINTS, target_col="s") == {"air/room=a/s": [5]}
    assert series(POINTS, id_col="room", target_col="t", missing=3) == {"a": [1], "b": [None]}


def test_line_protocol_keeps_the_later_of_two_values(series):
    assert series(f"m a=1,b=2 {EPOCH}\nm a=3 {EPOCH}\n") == {"m/b": [2], "m/a": [3]}


@pytest.mark.parametrize("cut", [2, 6, 20, 23])
def test_line_protocol_cut_short(series, cut):
    content = "".join(f"m a={i} {(EPOCH + i) * 10**9}\n" for i in range(3))
    with pytest.warns(InputWarning, match="line 3: .*Skipped 1 line"):
        assert series(content[:-cut]) == {"m/a": [0, 1]}


def test_a_title_is_no_line_protocol(series):
    assert series("Logger rate=10\nstep,a\n0,1\n") == {"a": [1]}


def tsf(data, frequency="daily", attributes=("series_name string", "start_timestamp date")):
    head = ["# Café", "@relation own", *(f"@attribute {words}" for words in attributes)]
    return "\n".join([*head, *[f"@frequency {frequency}"] * bool(frequency), "@data", data, ""])


@pytest.mark.parametrize(
    ("frequency", "third"),
    [
        ("4_seconds", datetime(2023, 12, 31, 0, 0, 9)),
        ("minutely", datetime(2023, 12, 31, 0, 2, 1)),
        ("10_minutes", datetime(2023, 12, 31, 0, 20, 1)),
        ("half_hourly", datetime(2023, 12, 31, 1, 0, 1)),
        ("hourly", datetime(2023, 12, 31, 2, 0, 1)),
        ("daily", datetime(2024, 1, 2, 0, 0, 1)),
        ("weekly", datetime(2024, 1, 14, 0, 0, 1)),
        ("monthly", datetime(2024, 2, 29, 0, 0, 1)),
        ("quarterly", datetime(2024, 6, 30, 0, 0, 1)),
        ("yearly", datetime(2025, 12, 31, 0, 0, 1)),
    ],
)
def test_tsf_frequencies(read, frequency, third):
    table = read(tsf("T1:2023-12-31 00-00-01:1,?,2.5\nT2:1750-01-01 00-00-00:4", frequency))
    assert table["y"].to_list() == [1, None, 2.5, 4]
    assert table.rows()[2:] == [("T1", third, 2.5), ("T2", datetime(1750, 1, 1), 4)]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
def test_tsf_attributes_and_encodings(read, series, encoding):
    text = tsf("Süd:x:07:1,2\nT2:y:8:3", attributes=["series_name string", "a string", "b numeric"])
    content = text.replace("\n", "\r\n").encode(encoding)
    assert read(content).rows() == [("Süd", 0, 1), ("Süd", 1, 2), ("T2", 0, 3)]
    assert series(content, id_col="a,b") == {"x/07": [1, 2], "y/8": [3]}


def test_tsf_doubts(read):
    with pytest.warns(InputWarning, match="no @frequency"):
        assert read(tsf("T1:2024-01-01 00-00-00:5", None)).rows() == [("T1", 0, 5)]
    with pytest.warns(InputWarning, match='"b" and the first series differ in length'):
        read(tsf("a:2024-01-01:1,2\nb:2024-01-01:1", "daily\n@equallength true"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('{"status": "error", "errorType": "bad_data", "error": "no step"}', {}, '"no step"'),
        (answer(EPOCH, "a", kind="string"), {}, "Run a range query"),
        (answer({"metric": {}, "values": [[EPOCH]]}), {}, "not a Prometheus result"),
        (answer({"metric": {}, "values": [[EPOCH * 1000, "1"]]}), {}, "not a Prometheus result"),
        (answer(FAN), {"id_col": "room"}, '--id-col.*"host"'),
        ("m,a=b t=1\nm,a=b t=2\n", {}, "line 1: .* a timestamp"),
        (f"m t=1 {EPOCH}\nm t=1 {EPOCH}000\n" * 2, {}, "line 1: .*same precision"),
        (f'm s="on" {EPOCH}\n', {}, 'only strings, in "s"'),
        (POINTS, {"target_col": "x"}, '--target-col.*"h", "s", "t"'),
        (tsf("T1:2024-01-01 00-00-00:1", "often"), {}, '"often" is not known'),
        (tsf("T1:1,2"), {}, 'line 7: "T1:1,2" is not "series_name:start_timestamp:values"'),
        (tsf("T1:31.01.2024:1"), {}, 'line 7: "31.01.2024" is not the start'),
        (tsf("T1:2024-01-01:1,2", "9000_years"), {}, "before the year 9999"),
        (tsf("T1:2024-01-01:1\nT1:2024-01-01:2"), {}, 'line 8: a second series is called "T1"'),
    ],
    ids=range(14),
)
def test_what_is_not_understood_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)
