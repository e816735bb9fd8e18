"""ptjax patterns."""

from typing import Annotated

from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.source import Source
from ptjax.errors import InputError, whole_number
from ptjax.progress import progress_bar

Depth = Annotated[int, options.option("Patterns", "STEPS", "The longest pattern.")]
Ids = Annotated[
    list[str] | None,
    options.option(
        "Patterns",
        "ID",
        "A series whose own tree to show. Repeat it for more. By default, all are pooled.",
        "--id",
    ),
]

_DEEPEST = 14  # the table doubles with each level, and each row takes an exact count of orderings
_SHOWN_ROWS = 63  # one whole tree of the default depth


@as_flags(ids="--id")
def patterns(
    *,
    depth: Depth = 5,
    ids: Ids = None,
    output: options.Output = None,
    plot: options.Plot = None,
    source: Source,
) -> None:
    """Show the learnt patterns of ups and downs beside what chance would give."""
    keep_compiled_programs()
    from ptjax.cli.output import check_results, deliver, save_figure, show
    from ptjax.fleet.patterns import pattern_table
    from ptjax.plots.patterns import KEY, plot_patterns

    whole_number("--depth", depth, 1, _DEEPEST)
    check_results(output, plot, source.inputs)

    fleet = source.place()
    with progress_bar("Learning") as progress:
        nodes = pattern_table(fleet, depth, ids or None, progress)
    if not nodes["count"].sum():
        raise InputError(
            f"No pattern was learnt, as no series has {depth} steps between adjacent samples. "
            "Pass a smaller --depth, or a longer --freq if there are many gaps."
        )
    title = f"{len(set(ids)):,} of {fleet}" if ids else f"The pooled tree of {fleet}"
    if plot:
        save_figure(plot_patterns(nodes, title), plot)
    deliver(nodes, output, lambda: show(nodes, title, KEY, _SHOWN_ROWS))
