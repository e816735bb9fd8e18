"""What is public is kept for ever, so any change to it must show in `public.txt`.

A line there may be added or gain an optional argument. `python -m tests.test_public` rewrites it.
"""

import inspect
from pathlib import Path

import numpy as np
import polars as pl
import typer

import ptjax
from ptjax.cli.app import app

RECORD = Path(__file__).with_name("public.txt")


def call(name, function):
    signature = inspect.signature(function)
    plain = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return f"{name}{inspect.Signature(plain)}"


def names(module):
    for name in sorted(module.__all__):
        export, name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(export):
            yield from names(export)
        else:
            is_error = isinstance(export, type) and issubclass(export, Exception)
            yield name if is_error or export is ptjax.LazyTable else call(name, export)


def fields():
    """The attributes of results and the columns of tables, found by making them."""
    y, model = [1.0, 2.0, 4.0, 3.0] * 3, ptjax.Naive()
    state, df = ptjax.fit(model, y), pl.DataFrame({"unique_id": "a", "ds": range(12), "y": y})
    errors, fleet = ptjax.sweep(model, y, 1), ptjax.Forecaster(model).fit(df)

    def attributes(value, *but):
        names = (name for name in dir(value) if name[0] != "_" and name not in but)
        return [name for name in names if not callable(getattr(value, name))]

    yield "ptjax.run()", attributes(ptjax.run(model, y))
    yield "ptjax.scan()", attributes(ptjax.scan(model, y))
    yield "ptjax.forecast()", attributes(ptjax.forecast(model, state, 1))
    yield "ptjax.detect()", attributes(ptjax.detect(model, y))
    yield "ptjax.sweep()", attributes(errors)
    tree = ptjax.PatternTree(1).init(1, np.dtype(float))
    yield "ptjax.fit(PatternTree())", sorted({"counts", "mean_steps"} & set(attributes(tree)))
    yield "ptjax.Forecaster()", attributes(fleet)
    yield "ptjax.LazyTable()", attributes(fleet.predict(1, lazy=True))
    yield "ptjax.InputError()", attributes(ptjax.InputError(), "args")
    yield "ptjax.InputWarning()", attributes(ptjax.InputWarning(), "args")
    tables = {
        "sweep().table": errors.table(),
        "backtest": ptjax.backtest(df, 2, model),
        "inspect": ptjax.inspect(df),
        "pattern_table": ptjax.pattern_table(df, 1, "a"),
        "sweep_table": ptjax.sweep_table(df, model, 1),
        "Forecaster.predict": fleet.predict(1, 80, 0.5),
        "Forecaster.cross_validation": fleet.cross_validation(1, df),
        "Forecaster.describe": fleet.describe(),
        "Forecaster.detect": ptjax.Forecaster(model).detect(df),
    }
    yield from ((f"ptjax.{name}()", table.columns) for name, table in tables.items())


def surface():
    yield from names(ptjax)
    for name, method in inspect.getmembers(ptjax.Forecaster, callable):
        if not name.startswith("_"):
            yield call(f"ptjax.Forecaster.{name}", method)
    for kind in (ptjax.Files, ptjax.LazyTable):
        methods = (one for one in inspect.getmembers(kind, callable) if one[0][0] != "_")
        yield from (call(f"ptjax.{kind.__name__}.{name}", method) for name, method in methods)
    yield from (f"{name} has {' '.join(names)}" for name, names in fields())
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        flags = (flag for one in command.params for flag in (*one.opts, *one.secondary_opts))
        yield " ".join(["ptjax", name, *sorted(flag for flag in flags if flag.startswith("-"))])


def test_the_public_surface_is_the_recorded_one():
    assert list(surface()) == RECORD.read_text().splitlines()


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n")
