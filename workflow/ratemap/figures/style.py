"""The style that all figures share, and the saving of figures."""

import math
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ratemap.figures.fonts import add_fallback_fonts
from ratemap.io.geopackage import safe_file_names
from ratemap.io.results import atomic_file, select_outcome
from ratemap.progress import Progress

Tables = Mapping[str, pd.DataFrame]
"""An analysis's result tables by name."""
Drawing = tuple[str, Callable[[], Figure]]
"""A figure's file name without its extension, and the function that draws it."""

WIDTH = 7.2
"""A journal's full page width, in inches."""
# These are from the colour-blind-safe set of Okabe and Ito.
BLUE = "#0072B2"
ORANGE = "#E69F00"
RED = "#D55E00"
GREEN = "#009E73"
# These are for text, for lines of reference, and for areas without a value.
INK = "#222222"
GREY = "#8c8c8c"
PALE = "#f4f4f1"
PLAIN_NUMBERS = FuncFormatter(
    lambda value, _: f"{value:.2g}" if value < 1 else f"{value:,.{4 if value < 1e4 else 12}g}"
)
"""A formatter of tick labels with thousands separators, for use in place of powers of ten."""

_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "figure.titlesize": 9.5,
    "figure.titleweight": "bold",
    "figure.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "axes.prop_cycle": f"cycler(color={[BLUE, RED, GREEN, ORANGE]})",
    "hatch.linewidth": 0.4,
    "savefig.dpi": 300,
    # Journals ask for embedded TrueType fonts.
    "pdf.fonttype": 42,
    # A user's "$" is a dollar sign.
    "text.parse_math": False,
}
_FORMATS: Any = {"png": {"pil_kwargs": {"compress_level": 3}}, "pdf": {"metadata": {"CreationDate": None}}}


def wrapped(text: str, inches: float, points: float = 8) -> str:
    """Return the text broken into lines that fit a width in inches, at a font size in points."""
    characters = max(8, int(inches * 72 / (0.58 * points)))
    return "\n".join(textwrap.fill(line, characters) for line in text.splitlines())


def new_figure(title: str, height: float, width: float = WIDTH) -> Figure:
    """Return an empty figure with a title. `height` is the inches that the panels and legend need below the title."""
    title = wrapped(title, width, 10.5)
    figure = Figure(figsize=(width, height + 0.15 + 0.17 * len(title.splitlines())), layout="constrained")
    figure.suptitle(title)
    return figure


def new_plot(title: str, height: float, width: float = WIDTH, **settings: Any) -> tuple[Figure, Axes]:
    """Return a figure and its only panel. `settings` are properties of the panel, such as `xlabel` and `xscale`."""
    figure = new_figure(title, height, width)
    return figure, figure.add_subplot(**settings)


def facets(
    title: str, headings: Sequence[str], columns: int, height: float, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, each `height` inches tall under a heading.

    `shared` may have `sharex` and `sharey`.
    """
    columns = min(columns, len(headings))
    rows = math.ceil(len(headings) / columns)
    figure = new_figure(title, rows * height + 0.5, WIDTH if columns > 1 else 4.8)
    for axes, heading in zip_longest(figure.subplots(rows, columns, squeeze=False, **shared).flat, headings):
        if heading is None:
            axes.remove()
        else:
            axes.set_title(wrapped(heading, WIDTH / columns - 0.3, 7.5))
    return figure, figure.axes


def legend_below(figure: Figure, columns: int = 3, **style: Any) -> None:
    """Replace the panels' legends by one under the figure, with each label once. `style` goes to `Figure.legend`."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        axes.legend_ = None
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns, **style)


def convergence_flag(rows: pd.DataFrame) -> str:
    """Return " (NOT CONVERGED)" for a heading if any row's `converged` is false, and otherwise an empty string."""
    return "" if rows["converged"].all() else " (NOT CONVERGED)"


def mark_unconverged(headings: Mapping[str, str], fits: pd.DataFrame) -> dict[str, str]:
    """Return the headings of the methods that are in `fits`, marking any with a row that is not `converged`."""
    flags = {key: convergence_flag(rows) for key, rows in fits.groupby("method")}
    return {key: text + flags[key] for key, text in headings.items() if key in flags}


def each_outcome(tables: Tables, listed_in: str, title: str) -> Iterator[tuple[str, Tables, str]]:
    """Yield each outcome's name as it goes into file names, its rows of each table, and the title of its figures.

    The outcomes are those of the table `listed_in`.
    """
    for outcome, name in safe_file_names(tables[listed_in]["outcome"].unique()).items():
        yield name, select_outcome(tables, outcome), f"{title}: {outcome}"


def _save(drawings: Sequence[Drawing], folder: str | Path, task: str) -> None:
    """Draw and write some figures in this process, in the shared style."""
    progress = Progress(task, len(drawings))
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        # The study has one plain warning for letters that no font has.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for name, draw in drawings:
            figure = draw()
            add_fallback_fonts(figure)
            # With a layout engine, each save would solve the layout and draw twice.
            if engine := figure.get_layout_engine():
                engine.execute(figure)
            figure.set_layout_engine(None)
            for ending, settings in _FORMATS.items():
                with atomic_file(Path(folder, f"{name}.{ending}")) as partial:
                    figure.savefig(partial, **settings)
            progress.advance()


def save_figures(drawings: Iterable[Drawing], folder: str | Path, task: str, threads: int = 1) -> None:
    """Draw each figure and write it as PNG and PDF, reporting progress under the name `task`.

    The PDF has no date, so that equal results give equal files. Drawing holds Python's global lock, so on Linux the
    work is divided among `threads` forked processes.
    """
    drawings = list(drawings)
    processes = threads if sys.platform == "linux" else 1
    Path(folder).mkdir(parents=True, exist_ok=True)
    first_batch, *batches = (drawings[start::processes] for start in range(processes))
    forks = [get_context("fork").Process(target=_save, args=(batch, folder, task)) for batch in batches]
    for fork in forks:
        fork.start()
    _save(first_batch, folder, task)
    for fork, batch in zip(forks, batches, strict=True):
        fork.join()
        if fork.exitcode:
            # The batch is tried again in this process, so that its error reaches the job's log.
            _save(batch, folder, task)
