"""ptjax patterns."""

from typing import Annotated

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.output import deliver, save_figure, show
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

_SHOWN_ROWS = 63  # one whole tree of the default depth


def patterns(
    *,
    depth: Depth = 5,
    ids: Ids = None,
    output: options.Output = None,
    plot: options.Plot = None,
    source: options.Source,
) -> None:
    """Show the learnt patterns of ups and downs beside what chance would give."""
    keep_compiled_programs()
    from ptjax.plots.patterns import KEY

    options.check_results(output, plot, source.inputs)
    with progress_bar("Learning") as progress, as_flags(ids="--id", depth="--depth"):
        nodes = ptjax.pattern_table(
            source.files(output, plot),
            depth,
            ids or None,
            **source.grid,
            lazy=True,
            progress=progress,
        )
    if plot:
        save_figure(ptjax.plots.plot_patterns(nodes.collect(), nodes.title), plot)
    deliver(nodes, output, lambda: show(nodes, nodes.title, KEY, _SHOWN_ROWS))
