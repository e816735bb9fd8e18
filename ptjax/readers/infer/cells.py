"""What one cell looks like. The patterns are valid in both Python and Polars."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

Kind = Literal["empty", "number", "date", "clock", "text"]

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", ".", "\\n"}
    | {"nan", "-nan", "+nan", "na", "n/a", "n.a.", "<na>", "nat", "null", "none", "nil"}
    | {"missing", "unavailable", "unknown", "undefined"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)

SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}

# Offsets in hours. CST, BST and the like have other meanings too, but far rarer ones.
ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "hst": -10, "nzst": 12, "nzdt": 13, "awst": 8, "msk": 3},
}

# The first letters of each month in English, German, French, Spanish, Italian, Dutch, Portuguese.
_MONTHS = (
    "jan ene gen,feb fév fev,mar mär mrz maa mrt,apr avr abr,may mai mag mei,jun juin giu,"
    "jul juil lug,aug aoû ago,sep set,oct okt ott out,nov,dec dez déc dic"
)
MONTHS = {name: i + 1 for i, names in enumerate(_MONTHS.split(",")) for name in names.split()}
MONTH = "|".join(MONTHS)

_PART = rf"[0-9]{{4}}|[0-9]{{1,2}}|(?:{MONTH})[^\W\d_]*"
CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?:[:.h]?(?P<minute>[0-9]{2})"
    r"(?:[:.]?(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?)?"
    r"\s*(?:(?P<half>[ap])(?:\.? ?m\.?)?|uhr|h)?"
    # Under any other zone's name, such as IST or Europe/Berlin, times stay as they are written.
    rf"(?:\s*(?P<zone>{'|'.join(ZONES)})| [a-z]{{2,3}}t| [a-z]+/[a-z_/]+)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?(?: [a-z]{3,4}| \(.*\))?)?"
)
# Matches lower-case text. `a`, `b` and `c` are the day, month and year in some order.
STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<a>{_PART})(?:st|nd|rd|th)?(?P<mark>[-/. 年]+)(?P<b>{_PART})(?:st|nd|rd|th|月)?"
    r"(?:[-/., 月]+(?P<c>[0-9]{1,4})[.日]?)?"
    rf"(?:(?:[t_:]|,?\s+(?:at |[-@] )?){CLOCK})?$"
)
WEEK = r"^([0-9]{4})-?[wW]([0-9]{2})$"
DAYS = r"^([0-9]{1,5}) days?,? "
_HOURS = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?: ?[ap]m)?"
_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[t ][-+0-9:.z]+)?"
# Spellings that STAMP and CLOCK do not cover, rewritten in turn so that they do.
RESPELLINGS = (
    # Logs put a time or its zone in brackets, and exports hide it from spreadsheets.
    (r"""^(?:="|['\[])|\[[a-z_/]+\]$|["\]]$""", ""),
    (DAYS, ""),
    # An interval goes by its start.
    (rf"^(.*{_HOURS}) (?:[-–]|to|bis) .*{_HOURS}$", "${1}"),  # noqa: RUF001
    (r"^([0-9]{1,2}:[0-9]{2})[-–][0-9]{1,2}:[0-9]{2}$", "${1}"),  # noqa: RUF001
    (rf"^({_ISO})(?:/| - | to ){_ISO}$", "${1}"),
    (rf"^({_HOURS}),? ([0-9]+[-/.][0-9a-z]+[-/.][0-9]+)$", "${2} ${1}"),
    (
        r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:[t _:-]([0-9]{2})|([0-9]{2}:))",
        "${1}-${2}-${3} ${4}${5}",
    ),
    (rf"^([0-9]{{1,2}})({MONTH})([0-9]{{2}})", "${1}-${2}-${3}"),
    (rf"^({MONTH})-([0-9]{{2}})$", "1-${1}-${2}"),
    (r"[t_ ]([0-9]{2})-([0-9]{2})-([0-9]{2})$", " ${1}:${2}:${3}"),
    (r"^([0-9]{4})[- ]?q1$", "${1}-01"),
    (r"^([0-9]{4})[- ]?q2$", "${1}-04"),
    (r"^([0-9]{4})[- ]?q3$", "${1}-07"),
    (r"^([0-9]{4})[- ]?q4$", "${1}-10"),
    (r"^([a-z]{3} [a-z]{3} +[0-9]+) ([0-9:]+(?: [a-z]+)?) ([0-9]{4})$", "${1} ${3} ${2}"),
)
AMOUNT = (
    r"^(?P<sign>[-+−]?)(?P<currency>[$€£¥]?) ?"  # noqa: RUF001
    r"(?P<digits>-?(?:[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]+)?|[.,]?[0-9][0-9.,]*))"  # noqa: RUF001
    r"(?P<exponent>[eE][-+]?[0-9]+)?\s*(?P<unit>(?:[^\W\d_]|[%°$€£¥‰])[0-9]?"
    r"(?:[^\s,;0-9][0-9]?){0,11}(?: [CF])?)?$"
)

# The digits of an amount, with either decimal mark and the other between thousands.
WITH_POINT = r"^-?(?:[0-9]*|[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3})(?:\.[0-9]*)?$"
WITH_COMMA = r"^-?(?:[0-9]*|[1-9][0-9]{0,2}(?:\.[0-9]{3})+)(?:,[0-9]+)?$"

_DIGITS = re.compile(f"{WITH_POINT}|{WITH_COMMA}")
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)", re.ASCII)
_STAMP, _CLOCK, _AMOUNT = re.compile(STAMP), re.compile(CLOCK), re.compile(AMOUNT)
_RESPELLINGS = [
    (re.compile(old), re.sub(r"\$\{(.)\}", r"\\g<\1>", new)) for old, new in RESPELLINGS
]
_GROUPED = re.compile(r"\d{1,3}(?:[. ]\d{3})+")


def is_plain(cell: str) -> bool:
    """Tell whether a cell is a number as a program would write it."""
    return len(cell) < 100 and _PLAIN.fullmatch(cell.lower()) is not None


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    text = unicodedata.normalize("NFKC", cell[:100]).strip().lower()
    if text in MISSING_WORDS:
        return "empty"
    if _PLAIN.fullmatch(text) or _GROUPED.fullmatch(text):
        return "number"
    if kind := _kind_of_time(text):
        return kind
    amount = _AMOUNT.match(text)
    return (
        "number" if amount and _DIGITS.match(re.sub("[^-0-9.,]", "", amount["digits"])) else "text"
    )


def is_list(cell: str, is_remark: bool) -> bool:
    """Tell a list such as 204,204,205 from a number with thousands marks, whose groups differ."""
    if not re.fullmatch(r"[0-9]{3}(?:,[0-9]{3}){2,20}", cell):
        return False
    groups = sorted(map(int, cell.split(",")))
    return is_remark or groups[-1] < 1.1 * groups[0]


def month_of(name: str) -> int | None:
    """Return the number of the month that a heading names."""
    found = re.fullmatch(rf"({MONTH})[^\W\d_]*\.?", name.lower())
    return MONTHS[found[1]] if found else None


def _kind_of_time(text: str) -> Kind | None:
    if not re.search(r"[0-9]", text):
        return None
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    if re.match(r"\d\d?(?::\d\d|\.\d\d\.\d\d$| ?[ap]m$)", text) and _CLOCK.fullmatch(text):
        # 10.03.04 fits a clock and a date. It is called a date, which may still serve as a clock.
        return "date" if "." in text[:3] else "clock"
    stamp = _STAMP.match(text)
    whole = stamp and (stamp["c"] or len(stamp["a"]) > 2 or len(stamp["b"]) > 3)
    return "date" if whole or re.match(WEEK, text) else None
