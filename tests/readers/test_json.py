"""JSON and JSON Lines read as the CSV of the same table does."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest

from ptjax import InputError, InputWarning
from ptjax.readers.formats import json_text
from ptjax.readers.report import NoRowsError

HOURS = [f"2025-03-01T0{hour}:00" for hour in range(3)]
EPOCHS = [1740787200 + 3600 * hour for hour in range(3)]
RECORDS = [
    {"time": time, "sensor": sensor, "value": hour + shift}
    for hour, time in enumerate(HOURS)
    for sensor, shift in (("007", 0.125), ("7", 1e-9))
]
CSV = pd.DataFrame(RECORDS).to_csv(index=False)


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def weather(latitude, **more):
    place = {"latitude": latitude, "longitude": 8.5, "elevation": 410.0, "utc_offset_seconds": 0}
    hourly = {"time": HOURS, "rain": [0.5, None, latitude], "wind": [4, 5, 6]}
    return place | more | {"hourly_units": {"time": "iso8601", "rain": "mm"}, "hourly": hourly}


@pytest.mark.parametrize(
    "content",
    [
        lines(RECORDS),
        lines(RECORDS).replace("\n", "\r\n\r\n").encode("utf-16"),
        "\ufeff# exported today\n" + lines(RECORDS).rstrip(),
        lines(dict(reversed(r.items())) if r["value"] > 1 else r for r in RECORDS),
        "\n".join(json.dumps(record, indent=2) for record in RECORDS),
        json.dumps(RECORDS),
        f"```json\n{json.dumps(RECORDS)}\n```\n",
        json.dumps({"count": 6, "errors": [], "links": [{"rel": "self"}], "a": {"b": RECORDS}}),
        json.dumps([{"page": 1, "rows": RECORDS[:2]}, {"page": 2, "rows": RECORDS[2:]}]),
        json.dumps([RECORDS[:3], RECORDS[3:]]),
        json.dumps({key: [record[key] for record in RECORDS] for key in RECORDS[0]}),
        json.dumps([[*RECORDS[0]], *([*record.values()] for record in RECORDS)]),
        *(
            pd.DataFrame(RECORDS, index=range(3, 15, 2)).to_json(orient=orient)
            for orient in ("columns", "index", "split", "records")
        ),
        pd.DataFrame(RECORDS).to_json(orient="table"),
    ],
    ids=range(17),
)
def test_a_long_table_in_every_layout(read, content):
    assert read(content).equals(read(CSV))
    assert read(content).row(0) == ("007", datetime(2025, 3, 1), 0.125)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
@pytest.mark.parametrize("spelling", ["iso", "epoch"])
@pytest.mark.filterwarnings("ignore:.*epoch.*deprecated")
def test_the_index_of_pandas_is_the_time(read, orient, spelling):
    frame = pd.DataFrame({"a": [1.5, None, 3], "b": 4}, pd.to_datetime(HOURS, utc=True))
    content = frame.to_json(orient=orient, date_format="iso" if orient == "table" else spelling)
    times = [datetime(2025, 3, 1, hour, tzinfo=UTC) for hour in range(3)]
    expected = zip("aaabbb", times * 2, [1.5, None, 3, 4, 4, 4], strict=True)
    assert read(content).rows() == [*expected]


@pytest.mark.parametrize("write_out", [lines, json.dumps])
def test_nested_objects_are_columns(series, write_out):
    records = [{"at": time, "air": {"t": 1.5, "fan": {"on": True}}} for time in HOURS]
    assert series(write_out(records)) == {"air.t": [1.5] * 3, "air.fan.on": [1] * 3}


def test_keys_that_look_like_patterns(series):
    content = lines({"step": step, "^a$": {"*": 1}} for step in range(2))
    assert series(content) == {"^a$.*": [1, 1]}
    assert series('{"step": 0, "^a$": 1}\n{"step": 1}\n') == {"^a$": [1, None]}


def test_polars_and_python_give_the_same_table(read, monkeypatch):
    cells = [7.0, -1e-7, None, 6779547060.56, "8", 2**53]
    content = lines({"ts": EPOCHS[0] * 10**9 + 1, "id": 7.0, "m": {"v": cell}} for cell in cells)
    assert json_text._like_records(content.encode()) is not None
    quick = read(content)
    monkeypatch.setattr(json_text, "_like_records", lambda text: None)
    assert quick.equals(read(content))
    assert quick["y"].to_list() == [7, -1e-7, None, 6779547060.56, 8, 2**53]
    assert quick["ds"].to_physical()[0] == EPOCHS[0] * 10**9 + 1


def test_types_and_keys_that_change_late(series):
    content = lines({"step": step, "a": 1} for step in range(500))
    content += '{"step": 500, "a": 2.5, "b": 3}\n{"step": 501, "a": "n/a", "b": NaN}\n'
    assert series(content) == {"a": [1] * 500 + [2.5, None], "b": [None] * 500 + [3, None]}


def test_a_key_that_first_comes_late(series):
    assert series('{"step": 0, "a": 1}\n{"step": 1, "b": 2}\n') == {"a": [1, None], "b": [None, 2]}


def test_one_line(series):
    assert series(lines(RECORDS[:1])) == {"007": [0.125]}


@pytest.mark.parametrize(("kept", "line"), [(slice(None, -9), 6), (slice(9, None), 1)])
def test_a_line_cut_short(read, kept, line):
    with pytest.warns(InputWarning, match=f"line {line}: .* not valid JSON.*Skipped 1 line"):
        table = read(lines(RECORDS)[kept])
    assert table["y"].to_list() == [r["value"] for r in RECORDS[: line - 1] + RECORDS[line:]]


def test_a_message_gives_the_line_in_the_file(read):
    with pytest.warns(InputWarning, match='line 8: "broken" is not a number'):
        read("\n" + lines([*RECORDS, RECORDS[0] | {"value": "broken"}]))


def test_options(read):
    content = lines({"d": "03/04/2025", "k": 5, "p": -200, "q": 1} for _ in range(2))
    roles = {"id_col": "k", "time_col": "d", "target_col": "p"}
    table = read(content, **roles, missing=-200, day_first=True, time_zone="Etc/GMT-2")
    assert table.rows() == [("5", datetime(2025, 4, 2, 22, tzinfo=UTC), None)] * 2


def test_an_object_of_arrays(series):
    content = json.dumps(weather(47.5, generationtime_ms=0.1))
    assert series(content) == {"rain": [0.5, None, 47.5], "wind": [4, 5, 6]}
    assert series(content, id_col="latitude,longitude")["47.5/8.5/wind"] == [4, 5, 6]


def test_locations_keep_their_ids_in_any_company(series):
    now = {"current": {"time": HOURS[0], "rain": 9}}
    both = series(json.dumps([weather(47.5, **now), weather(46.25, location_id=1, **now)]))
    alone = series(json.dumps([weather(46.25)]))
    assert alone == {"46.25/8.5/rain": [0.5, None, 46.25], "46.25/8.5/wind": [4, 5, 6]}
    assert both == alone | {"47.5/8.5/rain": [0.5, None, 47.5], "47.5/8.5/wind": [4, 5, 6]}


def test_several_tables(series):
    content = json.dumps(weather(47.5, daily={"time": ["2025-03-01"], "sun": [3]}))
    with pytest.warns(InputWarning, match='"hourly" and not "daily".*--sheet'):
        assert [*series(content)] == ["rain", "wind"]
    assert series(content, sheet="daily") == {"sun": [3]}


def entry(value, **members):
    return members | {"readings": [{"ts": time, "v": value} for time in EPOCHS]}


@pytest.mark.parametrize("write_out", [lines, json.dumps])
def test_an_entry_names_the_series_inside_it(series, write_out):
    entries = [entry(1, device="a", sent=HOURS[2]), entry(2, device="b", sent=HOURS[2])]
    assert series(write_out(entries)) == {"a": [1] * 3, "b": [2] * 3}
    assert series(write_out(entries[1:])) == {"b": [2] * 3}


def test_entries_that_no_id_tells_apart(series):
    content = json.dumps([entry(1, kind="heat"), entry(2, kind="flow")])
    with pytest.raises(InputError, match=r'different values at the same times.*--id-col.*"kind"'):
        series(content)
    assert series(content, id_col="kind") == {"heat": [1] * 3, "flow": [2] * 3}
    with pytest.warns(InputWarning, match='differ in "kind"'):
        series(json.dumps([entry(1, kind="heat"), entry(1, kind="flow")]))


def test_no_entry_is_dropped_without_a_word(series):
    entries = [entry(1, device="a"), {"device": "b", "readings": [{"ts": None, "v": 2}]}]
    with pytest.warns(InputWarning, match=r"not a time\. Skipped 1 row"):
        assert series(json.dumps(entries)) == {"a": [1] * 3}
    with pytest.warns(InputWarning) as caught:
        found = series(lines([{"boots": [{"time": HOURS[0], "code": 1}]}, *RECORDS]))
    assert found["007"] == [0.125, 1.125, 2.125]
    assert 'skipped the arrays in "boots"' in str(caught[0].message)


def test_rows_with_a_list_of_events(series):
    records = [{"time": time, "a": 1, "heard": [{"time": time, "rssi": -70}]} for time in HOURS]
    with pytest.warns(InputWarning, match='skipped the arrays in "heard"'):
        assert series(lines(records)) == {"a": [1] * 3}
    assert series(lines(records), sheet="heard") == {"rssi": [-70] * 3}


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ([1, None, 2.5], {"data": [1, None, 2.5]}),
        ([{"target": "cpu", "points": [[0.5, time] for time in EPOCHS]}], {"cpu": [0.5] * 3}),
        ({k: {"time": HOURS[0], "t": int(k)} for k in ("11", "12")}, {"11": [11], "12": [12]}),
        ({"name": "m", "columns": ["time", "v"], "values": [[HOURS[0], 2]]}, {"m": [2]}),
    ],
)
def test_other_layouts(series, document, expected):
    assert series(json.dumps(document)) == expected


def test_one_record_with_an_empty_array(series):
    content = '{"time": "2025-03-01T10:00", "temp": 3.5, "alarms": []}'
    with pytest.warns(InputWarning, match='one row, though "alarms"'):
        assert series(content) == {"temp": [3.5]}
    assert series(content, target_col="temp") == {"temp": [3.5]}


@pytest.mark.parametrize(
    "content",
    [
        "[]",
        '{"made": "2025-03-01", "count": 0, "data": []}',
        '{"made": "2025-03-01", "count": 0, "levels": []}',
        '{"made": "2025-03-01", "took": 12, "results": []}',
    ],
)
def test_an_empty_answer_has_no_rows(read, content):
    with pytest.raises(NoRowsError):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(RECORDS)[:-20], "line 1: .* not valid JSON"),
        (json.dumps(RECORDS * 100, indent=1)[:-20], r"line 3000: .* not valid JSON"),
        (lines(RECORDS).replace("}", "", 3), "not valid JSON"),
        ("HTTP/1.1 200 OK\nAge: 0\n\n" + json.dumps(weather(1)), "line 1: .* not valid JSON"),
        ('{"error": true, "reason": "no"}', 'no table.*"error", "reason"'),
        ('{"step": 1, "a": 1}\n{"step": 2, "a": 1, "a": 2}\n', 'line 2: .*"a" twice'),
        ('{"step": 1, "id": "\\ud800", "a": 1}\n' * 2, "half of a character"),
        (json.dumps({"start": HOURS[0], "every": 60, "values": [1, 2, 3]}), '"values" do not fit'),
        (json.dumps({"a": entry(1), "b": entry(2)}), "a table under each of.*--sheet"),
    ],
    ids=range(9),
)
def test_what_is_not_understood_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_text_that_starts_with_a_bracket_is_no_json(series):
    assert series("[2025-03-01 00:00],1\n[2025-03-01 01:00],2\n") == {"data": [1, 2]}
