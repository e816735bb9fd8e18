"""From --model and its settings to models."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import ptjax
from ptjax.cli.messages import as_flags, conflict, spell
from ptjax.cli.options import option, parse_ranges
from ptjax.errors import InputError

if TYPE_CHECKING:
    from ptjax.models.base import Model


class Kind(NamedTuple):
    public_name: str  # of its class, since importing that imports JAX
    fields: dict[str, str]  # the field that each of its options sets


MODELS = {
    "weighted-tree": Kind(
        "WeightedTree",
        {
            "depth": "depth",
            "season": "season",
            "nonnegative": "nonnegative",
            "min": "bounds",
            "max": "bounds",
        },
    ),
    "pattern-tree": Kind("PatternTree", {"depth": "depth", "direction": "direction"}),
    "linear": Kind("LinearPredictor", {"depth": "order"}),
    "pattern-sequence": Kind("PatternSequence", {"depth": "window"}),
    "naive": Kind("Naive", {"season": "season"}),
}
DEFAULT_MODEL = "weighted-tree"

_NAMES = ", ".join(MODELS)
_DEPTH = "the longest pattern of a tree, the order of linear, or the window of pattern-sequence"
_DEEPEST, _LONGEST_SEASON = 1_000, 1_000_000  # each model has a lower limit of its own

Season = Annotated[
    list[str] | None,
    option("Model", "STEPS", "The length of a cycle, or of several, as in 24,168. 1 is none."),
]
Nonnegative = Annotated[
    bool | None,
    option(
        "Model",
        None,
        "Whether a series that has never been negative is forecast to stay so. By default it is.",
        "--nonnegative/--allow-negative",
    ),
]
Least = Annotated[
    float | None, option("Model", "VALUE", "Keep forecasts and bands at or above this.")
]
Greatest = Annotated[
    float | None, option("Model", "VALUE", "Keep forecasts and bands at or below this.")
]
Direction = Annotated[
    str | None,
    option("Model", "RULE", "How a tree picks up or down: by its counts (the default), or iid."),
]


@dataclass(frozen=True)
class ModelChoice:
    """The group of options that chooses one model."""

    model: Annotated[
        str | None, option("Model", "NAME", f"One of {_NAMES}. By default, {DEFAULT_MODEL}.")
    ] = None
    depth: Annotated[int | None, option("Model", "STEPS", f"{_DEPTH.capitalize()}.")] = None
    season: Season = None
    direction: Direction = None
    nonnegative: Nonnegative = None
    min: Least = None
    max: Greatest = None

    def build(self) -> "Model | None":
        """The chosen model, or None if the user left every choice to the Forecaster."""
        given = _given(self)
        if not given:
            return None
        name = given.pop("model", DEFAULT_MODEL)
        _check([name], given)
        return _build(name, given)

    def check(self, saved_models: "Sequence[Model]", state: object) -> None:
        """Refuse an option that differs from the models of a state. Any may be left out."""
        names = {kind.public_name: name for name, kind in MODELS.items()}
        for saved in saved_models:
            name = names.get(type(saved).__name__, "")  # it may have been made in Python
            for flag, value in _given(self).items():
                if (field := name and MODELS[name].fields.get(flag)) == "bounds":
                    agrees = value == (getattr(saved, field) or (None, None))[flag == "max"]
                elif field:
                    agrees = getattr(_build(name, {flag: value}), field) == getattr(saved, field)
                else:
                    agrees = (flag, value) == ("model", name)
                if not agrees:
                    raise conflict(state, spell(flag, value), repr(saved))


@dataclass(frozen=True)
class ModelGrid:
    """The group of options that chooses several models, each at several depths."""

    model: Annotated[
        list[str] | None,
        option("Model", "NAMES", f"Any of {_NAMES}, with commas. By default, pattern-tree."),
    ] = None
    depths: Annotated[
        str | None, option("Model", "RANGES", f"Values for {_DEPTH}. By default, 1-5.")
    ] = None
    season: Season = None
    direction: Direction = None

    def build(self) -> "dict[tuple[str, int | None], Model]":
        """Each model by its name and depth."""
        given = _given(self)
        names = _split(given.pop("model", ["pattern-tree"]))
        _check(names, given)
        depths = parse_ranges("--depths", given.get("depths", "1-5"), _DEEPEST)
        with as_flags(**{"--depth": "One of --depths"}):
            return {
                (name, depth): _build(name, {"season": ["1"]} | given | {"depth": depth})
                for name in names
                for depth in (depths if "depth" in MODELS[name].fields else [None])
            }


@dataclass(frozen=True)
class ModelList:
    """The group of options that chooses models to set beside the naive ones."""

    model: Annotated[
        list[str] | None,
        option("Model", "NAMES", f"Any of {_NAMES}, with commas. By default, {DEFAULT_MODEL}."),
    ] = None
    depth: Annotated[int | None, option("Model", "STEPS", f"{_DEPTH.capitalize()}.")] = None
    season: Season = None
    direction: Direction = None
    nonnegative: Nonnegative = None
    min: Least = None
    max: Greatest = None

    def build(self) -> "dict[str, Model]":
        """Each model by its name."""
        given = _given(self)
        names = _split(given.pop("model", [DEFAULT_MODEL]))
        _check([*names, "naive"], given)
        return {name: _build(name, given) for name in names if name != "naive"}

    def naive_season(self) -> int | None:
        """The shortest season that the user gave for the seasonal naive forecast, if any."""
        return min(_periods(self.season)) if self.season else None


def _periods(given: Sequence[str]) -> list[int]:
    return parse_ranges("--season", ",".join(given), _LONGEST_SEASON)


def _split(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in ",".join(names).split(",")))


def _given(group: ModelChoice | ModelGrid | ModelList) -> dict[str, Any]:
    return {name: value for name, value in asdict(group).items() if value is not None}


def _check(names: Sequence[str], given: dict[str, Any]) -> None:
    """Refuse an unknown model, and an option that none of the models takes."""
    for name in names:
        if name not in MODELS:
            raise InputError(f"--model is {name!r}. Pass one of {_NAMES}.")
    for flag in given:
        setting = "depth" if flag == "depths" else flag
        takers = [name for name, kind in MODELS.items() if setting in kind.fields]
        if set(takers).isdisjoint(names):
            raise InputError(
                f"--{flag} does not apply to {' or '.join(names)}. "
                f"Leave it out, or pass --model {' or '.join(takers)}."
            )


def _build(name: str, given: dict[str, Any]) -> "Model":
    public_name, fields = MODELS[name]
    settings = {field: given[flag] for flag, field in fields.items() if flag in given}
    if "season" in settings:
        periods = _periods(settings["season"])
        settings["season"] = periods[0] if len(periods) == 1 else tuple(periods)
    elif name == "weighted-tree":
        settings["season"] = "auto"
    if "bounds" in settings:
        settings["bounds"] = given.get("min"), given.get("max")
    flags = {field: f"--{flag}" for flag, field in fields.items()} | {"bounds": "(--min, --max)"}
    with as_flags(**flags):
        model: Model = getattr(ptjax, public_name)(**settings)
    return model
