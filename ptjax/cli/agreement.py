"""A run's options beside its saved state: none may conflict, and any may be left out."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptjax.cli.models import MODELS, ModelChoice
from ptjax.cli.source import Source
from ptjax.errors import InputError

if TYPE_CHECKING:
    from ptjax.fleet.state import Fleet

# Changing one of these would give the same rows other ids, times or values. The other options for
# reading say only how a file is spelt, which may change from one export to the next.
_BINDING = ("id_col", "target_col", "day_first", "time_zone", "join_files")
_OPPOSITES = {"day_first": "--month-first", "nonnegative": "--allow-negative"}


def reading_options(source: Source) -> dict[str, Any]:
    options = asdict(source)
    del options["inputs"], options["freq"]
    return {name: value for name, value in options.items() if value not in (None, [])}


def with_saved_options(path: Path, saved: dict[str, Any], source: Source) -> Source:
    given = reading_options(source)
    for name in _BINDING:
        if name in given and name in saved and given[name] != saved[name]:
            raise _conflict(path, _flag(name, given[name]), _flag(name, saved[name]))
    if unknown := sorted(saved.keys() - asdict(source).keys()):
        raise InputError(f"{path} holds the option {unknown[0]!r} of a newer ptjax. Upgrade ptjax.")
    return replace(source, **saved | given)


def check_freq(path: Path, fleet: "Fleet", source: Source) -> None:
    """A step may be given late, if it is the one that was inferred."""
    from ptjax.fleet.notices import name_steps

    if (
        (step := source.step())
        and fleet.step_known
        and (steps := fleet.clocks.steps()[0]) != [step]
    ):
        raise _conflict(path, f"--freq {source.freq}", name_steps(steps))


def check_model(path: Path, fleet: "Fleet", choice: ModelChoice) -> None:
    given = {flag: value for flag, value in asdict(choice).items() if value is not None}
    names = {kind.public_name: name for name, kind in MODELS.items()}
    for saved, *_ in fleet.cohorts:
        name = names[type(saved).__name__]
        fields = MODELS[name].fields
        for flag, value in given.items():
            if fields.get(flag) == "bounds":
                agrees = value == (getattr(saved, "bounds", None) or (None, None))[flag == "max"]
            elif flag in fields:
                wanted = ModelChoice(name, **{flag: value}).build()
                agrees = getattr(wanted, fields[flag]) == getattr(saved, fields[flag])
            else:
                agrees = (flag, value) == ("model", name)
            if not agrees:
                raise _conflict(path, _flag(flag, value), repr(saved))


def _flag(name: str, value: Any) -> str:
    flag = name.replace("_", "-")
    if value is False:
        return _OPPOSITES.get(name, f"--no-{flag}")
    if name == "season":
        value = ",".join(value)
    return f"--{flag}" if value is True else f"--{flag} {value}"


def _conflict(path: Path, given: str, saved: str) -> InputError:
    return InputError(
        f"{given} conflicts with {path}, which was made with {saved}. "
        "Leave the option out, or pass another --state to start afresh."
    )
