"""A job's later files are too short to show their layout, and are read as its first was."""

from datetime import UTC, datetime, timedelta

import pytest

import ptjax
from ptjax import InputWarning, Naive

START = datetime(2024, 5, 14)


def value(hour):
    return 10.5 + hour * 7 % 5


def export(path, header, row, hours):
    times = {n: START + timedelta(hours=n) for n in hours}
    seconds = {n: int(t.replace(tzinfo=UTC).timestamp()) for n, t in times.items()}
    lines = (row.format(t=t, s=seconds[n], n=n + 1, y=value(n)) for n, t in times.items())
    path.write_text("\n".join([header, *lines]).lstrip("\n"))
    return path


@pytest.fixture
def job(tmp_path):
    def run(header, row, hours, **options):
        path = export(tmp_path / "latest.txt", header, row, hours)
        with ptjax.resume(tmp_path / "state", Naive()) as fleet:
            ahead = fleet.forecast(1, ptjax.Files(path, **options))
        hours = (ahead["ds"].dt.replace_time_zone(None) - START).dt.total_hours()
        return {name: (hour, y) for (name, _, y), hour in zip(ahead.rows(), hours, strict=True)}

    return run


@pytest.mark.parametrize(
    ("header", "first", "later", "ids"),
    [
        ("entry_id,time,flow", "{n},{t},{y}", None, ["flow"]),
        ("n,time,flow", "{n},{t},{y}", None, ["flow"]),
        ("id,sensor,time,value", "{n}0,a,{t},{y}\n{n}1,b,{t},{y}", None, ["a", "b"]),
        ("time,station,lat,lon,temp", "{t},a,51.5,7.25,{y}\n{t},b,48.5,9.75,{y}", None, ["a", "b"]),
        ("time,sensor,temp,hum", "{t},a,{y},{n}.5", "{t},a,{y},", ["a/temp"]),
        ("time,site,field,value", "{t},a,p,{y}\n{t},a,q,1\n{t},b,p,{y}", "{t},a,p,{y}", ["a/p"]),
        (
            "",
            '{{"time": "{t}", "id": "a", "p": {y}, "q": {n}.5}}',
            '{{"time": "{t}", "id": "a", "p": {y}}}',
            ["a/p"],
        ),
        ("", "{t},{y},{n}.5", "{t},{y},", ["2"]),
    ],
)
def test_one_row_goes_to_the_series_that_the_history_made(job, header, first, later, ids):
    known = job(header, first, range(60))
    for hour in (60, 61):
        ahead = job(header, later or first, [hour])
        assert ahead.keys() == known.keys()
        assert [ahead[name] for name in ids] == [(hour + 1, value(hour))] * len(ids)


def test_a_time_that_only_the_history_could_show(job):
    with pytest.warns(InputWarning, match="taken for the time"):
        job("dt,temp", "{s},{y}", range(60))
    assert job("dt,temp", "{s},{y}", [60]) == {"temp": (61, value(60))}


def test_the_decimal_mark_is_kept(job):
    job("Zeit;kWh", "{t};1.2{n:02},5", range(60))
    assert job("Zeit;kWh", "{t};1.320", [60]) == {"kWh": (61, 1_320)}


def test_a_new_column_joins_a_wide_file_and_renames_nothing_in_a_long_one(job):
    job("n,time,p", "{n},{t},{y}", range(60))
    assert job("n,time,p,q", "{n},{t},{y},3", [60]) == {"p": (61, value(60)), "q": (61, 3)}
    with pytest.warns(InputWarning, match="Every series in the input"):
        job("time,sensor,temp", "{t},a,{y}", range(60))
    with pytest.warns(InputWarning, match='skipped "hum", since earlier files'):
        assert job("time,sensor,temp,hum", "{t},a,{y},3", [60])["a"] == (61, value(60))


def test_a_part_of_the_id_that_begins_to_change(job):
    header = "time,site,sensor,value"
    job(header, "{t},north,t1,{y}\n{t},south,t1,{y}", range(60))
    ahead = job(header, "{t},north,t1,1\n{t},north,t2,2", [60])
    assert ahead == {"north": (61, 1), "north/t2": (61, 2), "south": (60, value(59))}


def test_a_second_site_is_not_mixed_into_the_first(job):
    job("time,site,p,q", "{t},north,{y},{n}.5", range(60))
    with pytest.warns(InputWarning, match="Every series in the input"):
        ahead = job("time,site,p,q", "{t},north,1,1\n{t},south,2,2", [60])
    assert (ahead["north/p"], ahead["south/p"]) == ((61, 1), (61, 2))


def test_an_option_overrides_the_layout(job):
    job("time,sensor,room,value", "{t},a,hall,{y}\n{t},b,cellar,{y}", range(60))
    with pytest.warns(InputWarning, match="Every series in the input"):
        assert "hall" in job("time,sensor,room,value", "{t},a,hall,{y}", [60], id_col="room")
