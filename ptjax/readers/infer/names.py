"""What a column's name says about its role."""

import re
from functools import lru_cache

_TIME = (
    "ds|time|timestamp|datetime|date|ts|epoch|unix|unixtime|utc|zeit|zeitstempel|datum|uhrzeit|"
    "fecha|hora|heure|horodatage|horodate|tijd|tid|yyyymmdd(?:hh)?(?:mm)?"
)
_THING = (
    "series|sensor|entity|device|meter|probe|channel|item|machine|host|node|logger|station|site|"
    "location|subject|participant|patient|metric|variable|parameter|field|measurement|tag|"
    "instance|topic|name"
)

# Each list runs from the surest name to the least sure.
TIME = [
    "ds",
    "time|timestamp|datetime|date time|time stamp",
    _TIME,
    rf"(?:{_TIME}|elapsed) (?:s|ms|us|ns|sec|seconds|min|h|time|step|index|idx|{_TIME})",
]
# These name a time only if the column's numbers agree: T is as often a temperature.
MAYBE_TIME = [
    "t|t s|t ms|timestep|step|tick|cycle|sample|frame|period|elapsed|seconds|secs?|millis|ms|"
    "minute|hour|day|week|month|year",
    rf"(?:.+ )?(?:{_TIME})(?: .+)?|.+ at|last (?:changed|updated)|clock|(?:t )?stamp",
]
ID = [
    "unique id",
    rf"(?:{_THING}) ?id",
    "id",
    *(rf"{thing}(?: (?:no|nr|number|name|code|index))?" for thing in _THING.split("|")),
    ".+ id|id .+|serial|(?:.+ )?(?:serial|station) (?:no|number)|uid|uuid|key",
]
# These may name a series, or only number the rows.
ROW_KEY = [rf"(?!(?:{_THING}) id$)(?:.+ id|id .+|id|uid|uuid|key)"]
PLACE = ["(?:site|logger|location)(?: ?id| no| name)?"]
WEATHER_PLACE = ["(?:.+ )?(?:site|location|station|city)(?: .+)?|name"]
VALUE = ["y", "value|values|val|wert|valor|valeur", "state|reading|target"]
COUNTER = [
    "|unnamed 0(?: [0-9])?|index level 0|index|idx|record|rec|row|line|no|nr|n|id|.+ id|table"
]
UNIT = ["(?:.+ )?(?:units?|uom|(?:mass|maß)?einheit|eenheid|unité|unidad|unità)|units? of .+"]
# The column that holds each table's title, where a file has several. No heading is spelt like it.
TITLE = "(table title)"
REMARK = [
    "(?:.+ )?(?:cd|flags?|quality|qc|qualifiers?|status|notes?|comments?|remarks?|description)",
    "table title",
    *UNIT,
]
# These say where or what a sensor is, unless they change.
SETTING = [
    "lat(?:itude)?(?: y)?|lon(?:g|gitude)?(?: x)?|lng|elev(?:ation)?|altitude|firmware.*|"
    "interval(?: length)?|resolution|(?:account|customer|contract) (?:no|nr|number)|.+nummer"
]
# A clock under such a name tells when something happened, not when the sample was taken.
EVENT = [
    "(?:.+ )?(?:(?:sun|moon) ?(?:rise|set)|dawn|dusk|sonnen.+gang|day ?(?:length|light)|duration|"
    "max|maximum|minimum|(?:of|at) min|peak|gust)(?: .+)?"
]
# Beside the time, these only repeat a part of it.
CALENDAR = ["year|month|week|day|hour|minute|weekday|day of (?:week|year)|doy"]
DAY_OF_YEAR = ["doy|day of year|julian day|jday|yday"]
PARTS_OF_YEAR = {"week": ["week|iso week|woche"], "quarter": ["quarter|qtr|quartal"]}
DATE_COMPONENTS = {
    "year": ["year|yr|yy|yyyy|jahr"],
    "month": ["month|mo|mon|mm|monat"],
    "day": ["day|dy|dd|tag"],
    "hour": ["hour|hr|hh|stunde|ora|hour (?:ending|beginning)|hhmm"],
    "minute": ["minute|min|mn"],
    "second": ["second|sec|ss"],
}


@lru_cache(maxsize=2**16)
def words(name: str) -> str:
    """Reduce `Sensor_ID`, `sensorId` and `sensor id` to the same text."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower()))


def rank(name: str, patterns: list[str]) -> int | None:
    """Return the place of the first pattern that the name fits."""
    match = _compile(tuple(patterns)).fullmatch(words(name))
    return None if match is None or match.lastindex is None else match.lastindex - 1


def fits(name: str, patterns: list[str]) -> bool:
    return rank(name, patterns) is not None


@lru_cache
def _compile(patterns: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(f"({pattern})" for pattern in patterns))
