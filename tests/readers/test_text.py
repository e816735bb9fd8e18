"""The same small fleet, saved in many ways."""

import gzip
from datetime import datetime

import polars as pl
import pytest

from ptjax import InputError, InputWarning

WIDE = "time,a,b\n2024-01-30,1.5,10\n2024-01-31,2.5,\n2024-02-01,-3,30\n"
LONG = (
    "sensor,time,value\na,2024-01-30,1.5\na,2024-01-31,2.5\na,2024-02-01,-3\n"
    "b,2024-01-30,10\nb,2024-01-31,\nb,2024-02-01,30\n"
)
DAYS = [datetime(2024, 1, 30), datetime(2024, 1, 31), datetime(2024, 2, 1)]
ROWS = list(zip("aaabbb", DAYS * 2, [1.5, 2.5, -3, 10, None, 30], strict=True))


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def after_line(number, extra):
    def change(text):
        lines = text.splitlines()
        return "\n".join([*lines[:number], extra, *lines[number:]]) + "\n"

    return change


def quote_all(separator):
    return each_line(lambda line: separator.join(f'"{cell}"' for cell in line.split(",")))


FORMS = {
    "clean": str,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "zeros after a power cut": lambda text: text + "\0" * 100,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal comma": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal comma": lambda text: quote_all(",")(text).replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "aligned with spaces": lambda text: text.replace(",\n", ",NA\n").replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": quote_all(","),
    "quoted and padded": quote_all(", "),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "trailing separator": each_line(lambda line: line + ","),
    "leading separator": each_line(lambda line: "," + line),
    "trailing separator in rows only": lambda text: text.replace("\n", ",\n").replace(
        ",\n", "\n", 1
    ),
    "short row": lambda text: text.replace(",\n", "\n"),
    "empty rows": lambda text: after_line(2, "\n,,\n  ")(text) + ",,\n\n",
    "title": after_line(0, "Plant 4, hall 2\n"),
    "padded title": after_line(0, "Readings,,\n,,"),
    "details": after_line(0, "Exported,2024-03-01\nSerial,12345\nOwner,Ann"),
    "padded details": after_line(0, "Exported,2024-03-01,\nSerial,12345,"),
    "units": after_line(1, ",,[kW]"),
    "full row of units": after_line(1, "-,m/s,°C"),
    "groups": after_line(0, "Key,Readings,"),
    "comments": lambda text: "# a, b, c, d\n" + after_line(2, "# restarted, 1, 2, 3, 4")(text),
    "row commented out": after_line(2, "#2024-01-01,1,2"),
    "header as a comment": lambda text: "# " + text,
    "code fence": lambda text: f"```csv\n{text}```\n",
    "header repeated": lambda text: after_line(3, text.splitlines()[0])(text),
    "remarks": each_line(lambda line: line + (",note" if "time" in line else ',5" pipe')),
    "remark over two lines": each_line(
        lambda line: line + (",note" if "time" in line else ',"x\ny"')
    ),
    "pandas index": lambda text: "".join(
        f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(text.splitlines())
    ),
    "R row names": lambda text: "".join(
        (f'"{i}",' if i else "") + f"{line.rstrip(',')}{',NA' * line.endswith(',')}\n"
        for i, line in enumerate(text.splitlines())
    ),
    **{
        f"missing as {word}": lambda text, word=word: text.replace(",\n", f",{word}\n")
        for word in ("NaN", '"NAN"', "null", "NA", "#N/A", "unavailable", "-", "inf")
    },
}


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("form", FORMS)
def test_reads_like_a_clean_file(read, form, text):
    table = read(FORMS[form](text))
    assert table.schema == {"unique_id": pl.String, "ds": pl.Datetime("us"), "y": pl.Float64}
    assert table.rows() == ROWS


def test_windows_1252_is_read_with_a_warning(series):
    content = "time,Küche °C\n2024-01-01,1\n".encode("cp1252")
    with pytest.warns(InputWarning, match=r"cp1252.*Küche °C.*--encoding"):
        assert series(content) == {"Küche °C": [1]}
    assert series(content, encoding="cp1252") == {"Küche °C": [1]}


def test_another_code_page(series):
    content = "time,Температура воздуха в помещении\n2024-01-01,1\n".encode("cp1251")
    with pytest.warns(InputWarning, match=r"--encoding"):
        assert list(series(content).values()) == [[1]]
    assert series(content, encoding="cp1251") == {"Температура воздуха в помещении": [1]}


def test_one_stray_byte_does_not_garble_utf_8(series):
    content = "time,Küche Süd,Büro Öl Ä,".encode() + b"\xb5m\n2024-01-01,1,2,3\n"
    with pytest.warns(InputWarning, match="line 1: not UTF-8 like the rest"):
        assert list(series(content)) == ["Küche Süd", "Büro Öl Ä", "\N{MICRO SIGN}m"]


def test_heading_that_wraps(series):
    assert series('time,"flow\nin",b\n2024-01-01,1,2\n') == {"flow in": [1], "b": [2]}


def test_groups_tell_repeated_names_apart(series):
    text = ",in,,out,\ntime,t1,rh,t1,rh\n2024-01-01,1,2,3,4\n"
    assert series(text) == {"in/t1": [1], "in/rh": [2], "out/t1": [3], "out/rh": [4]}


def test_repeated_names_stay_separate_series(series):
    with pytest.warns(InputWarning, match=r"several columns"):
        assert series("time,a,a\n2024-01-01,1,2\n") == {"a (2)": [1], "a (3)": [2]}


def test_total_row_is_skipped_with_a_warning(read):
    with pytest.warns(InputWarning, match=r'line 5: "Total"'):
        assert read(WIDE + "Total,1,40\n").rows() == ROWS


def test_total_row_below_bare_numbers(series):
    with pytest.warns(InputWarning, match=r'line 4: skipped "Total"'):
        assert series("a,b\n1.5,2\n0.5,4\nTotal,6\n") == {"a": [1.5, 0.5], "b": [2, 4]}


def test_unquoted_decimal_commas_are_refused(read):
    with pytest.raises(InputError, match=r"line 2.*more cells"):
        read("time,a\n2024-01-01,1,5\n2024-01-02,2,5\n")


def test_trouble_far_below_the_top(read):
    rows = [f"{i},{i}.5,1.5" for i in range(1000)]
    rows[700], rows[800] = "700,oops,1.5", "800,800.5,1.5801,801.5"
    with pytest.warns(InputWarning) as caught:
        table = read("step,a,b\n" + "\n".join(rows)).filter(unique_id="a")
    assert "line 802" in str(caught[0].message)
    assert 'line 702: "oops"' in str(caught[1].message)
    assert table.rows() == [
        ("a", i, None if i == 700 else i + 0.5) for i in range(1000) if i != 800
    ]


def test_file_cut_off_at_an_opening_quote(series):
    with pytest.warns(InputWarning, match="line 3.*not a number"):
        assert series('step,a\n1,1.5\n2,"') == {"a": [1.5, None]}


def test_unclosed_quotes_swallow_no_rows(series):
    text = 'time,a,note\n2024-01-01,1,"big\n2024-01-02,2,\n2024-01-03,3,end"\n'
    assert series(text) == {"a": [1, 2, 3]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n\n", "empty"),
        ("time,a\n", "no rows"),
        ("<html><p>1</p></html>", "markup"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-12], "damaged"),
        ("time,a\n2024-01-01,high\n", "no column of numbers"),
    ],
)
def test_refusal_names_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"data\.csv.*{cause}"):
        read(content)


def test_messages_carry_no_escape_codes(read):
    with pytest.warns(InputWarning) as caught:
        read("time,a\n2024-01-01,1\n2024-01-02,\x1b[31m\n")
    assert "\x1b" not in str(caught[0].message)
