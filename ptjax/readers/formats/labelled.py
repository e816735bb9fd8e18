"""What the formats share in which labels, and not columns, tell the series apart."""

from dataclasses import replace

import polars as pl

from ptjax.readers import limits
from ptjax.readers.infer.reshape import Piece, reshape
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, count, listing, quote
from ptjax.readers.table import Table


def series_id(name: str, labels: dict[str, str]) -> str:
    """Spell out every label, so that an id does not depend on the other series in the file."""
    pairs = (f"{key}={value}" for key, value in sorted(labels.items()) if value)
    return "/".join(filter(None, [name, *pairs]))


def chosen_ids(labels: list[dict[str, str]], id_col: str, report: Report) -> list[str]:
    """Make each series' id of the labels that the caller named."""
    known = list(dict.fromkeys(key for series in labels for key in series))
    chosen = [known[i] for i in Table(known, [], pl.Series()).find_all(id_col, "id_col", report)]
    return ["/".join(series[key] for key in chosen if key in series) for series in labels]


def from_samples(samples: pl.DataFrame, options: Options, report: Report) -> Piece:
    """Read columns of id, time, value and line as a long table whose roles are settled."""
    if samples.is_empty():
        raise report.no_rows("holds no samples.")
    names = ["unique_id", "time", "value"]
    table = Table(names, samples.select("id", "time", "value").get_columns(), samples["line"])
    time_col, target_col = options.time_col or "time", options.target_col or "value"
    options = replace(options, usual_columns=None, covariates=())
    roles = replace(options, id_col=names[0], time_col=time_col, target_col=target_col)
    return reshape(table, roles, report)


def skip_lines(bad: int, good: int, line: int, text: str, fault: str, report: Report) -> None:
    """Allow for a few lines that a crash has cut short. Many are a file not understood."""
    if not good or bad > min(max(1, good / 100), limits.DAMAGED_LINES):
        raise report.error(f"{quote(text)} {fault}. Mend it, or export the file again.", line)
    report.warn("rows", f"{quote(text)} {fault}. Skipped {count(bad, 'line')}.", line, bad)


def not_among(name: str, keyword: str, known: list[str], report: Report) -> Exception:
    return report.error(
        f"holds no {quote(name)}. Pass {option(keyword)} with one of {listing(known, 20)}."
    )._about(argument=keyword)
