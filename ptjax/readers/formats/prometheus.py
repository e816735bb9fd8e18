"""Responses of Prometheus' HTTP API to range and instant queries."""

from typing import Any

import polars as pl

from ptjax.readers.formats.labelled import chosen_ids, from_samples, series_id
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.options import Options
from ptjax.readers.report import Report, count, listing, quote


def is_prometheus(response: Any) -> bool:
    data = response.get("data", response) if isinstance(response, dict) else None
    failed = isinstance(response, dict) and {"status", "errorType"} <= response.keys()
    return failed or (isinstance(data, dict) and {"resultType", "result"} <= data.keys())


def read_prometheus(responses: list[Any], options: Options, report: Report) -> Piece:
    report.note("format", "Prometheus")
    results = [result for response in responses for result in _results(response, report)]
    try:
        labels = [{**result.get("metric", {})} for result in results]
        pairs = [r["values"] if "values" in r else [r["value"]] for r in results]
        times = pl.Series([time for own in pairs for time, _ in own], dtype=pl.String)
        values = pl.Series([value for own in pairs for _, value in own], dtype=pl.String)
        micros = (times.cast(pl.Float64) * 1e6).round().cast(pl.Int64)
        sound = all(isinstance(value, str) for own in labels for value in own.values())
    except (AttributeError, LookupError, TypeError, ValueError, pl.exceptions.PolarsError):
        sound = False
    # Past the year 5000, the numbers are not the seconds that Prometheus writes.
    if not sound or not micros.is_between(0, 10**17).all():
        raise report.error(
            'is not a Prometheus result, in which each series has a "metric" of labels and '
            '"values" such as [1739404800, "1.5"]. Run the query again.'
        )
    if options.id_col is not None and labels:
        ids = chosen_ids(labels, str(options.id_col), report)
    else:
        ids = [series_id(own.pop("__name__", ""), own) or "value" for own in labels]
    series = pl.DataFrame({"id": ids, "size": map(len, pairs)}, {"id": pl.String, "size": pl.Int64})
    samples = series.filter(pl.col("size") > 0).select(pl.col("id").repeat_by("size").explode())
    samples = samples.with_columns(time=micros.cast(pl.Datetime("us", "UTC")), value=values)
    return from_samples(samples.with_row_index("line", 1), options, report)


def _results(response: dict[str, Any], report: Report) -> list[Any]:
    if "errorType" in response:
        raise report.error(f"Prometheus answered {quote(response.get('error'))}. Mend the query.")
    if isinstance(warnings := response.get("warnings"), list) and warnings:
        report.warn("rows", f"Prometheus warned {listing(warnings, 3)}.")
    data = response.get("data", response)
    kind, results = data["resultType"], data["result"] or []
    if kind == "scalar":
        return [{"value": results}]
    if kind not in ("matrix", "vector") or not isinstance(results, list):
        raise report.error(f"holds a result of the type {quote(kind)}. Run a range query.")
    if native := [r for r in results if isinstance(r, dict) and {"histogram", "histograms"} & {*r}]:
        text = f"{count(len(native), 'native histogram')}. Query them with histogram_quantile."
        results = [r for r in results if not isinstance(r, dict) or {"value", "values"} & {*r}]
        if not results:
            raise report.error(f"holds only {text}")
        report.warn("rows", f"skipped {text}")
    return results
