"""Line plots and heat maps in one style. Labels are plain text, never mathtext or TeX."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from textwrap import fill, shorten
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from symqueue.derivations.core.errors import InputError
from symqueue.readers.files import SIGNATURE, check_replaceable

# Okabe and Ito's colours, which stay apart for colour-blind readers; the dashes do so in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
_OVERLOADED = "#d4d4d4"
_MOST_LABELS_INSIDE = 4
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": SIGNATURE},
    ".svg": {"Creator": SIGNATURE, "Date": None},
    ".pdf": {"Creator": SIGNATURE, "CreationDate": None},
}
_CELLS_ALONG_AN_AXIS = 1_000
_PDF_TRAILER_BYTES = 1_000_000


def panels(count: int = 1, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure with this many panels, two to a row."""
    columns, rows = min(count, 2), math.ceil(count / 2)
    figure = Figure(figsize=(1 + 5 * columns, 0.6 + 3.4 * rows), layout="constrained")
    if title:
        title = title.encode(errors="backslashreplace").decode()  # a path need not be Unicode
        figure.suptitle(fill(shorten(title, 240), 70 * columns), fontsize=10, **_LITERAL)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def line_plot(
    axes: Axes,
    x: NDArray[Any],
    lines: Mapping[str, Any],
    x_label: str,
    y_label: str,
    masked: str = "overloaded",
) -> None:
    """One line for each label. Masked values are shaded, and labelled `masked`."""
    order = np.argsort(x, kind="stable")
    x = np.asarray(x)[order]
    handles: list[Any] = []
    overloaded = np.zeros(len(x), bool)
    for i, values in enumerate(lines.values()):
        y = np.ma.asarray(values)[order]
        overloaded |= np.ma.getmaskarray(y)
        style: dict[str, Any] = {
            "color": COLOURS[i % len(COLOURS)],
            "linestyle": DASHES[i % len(DASHES)],
        }
        handles += axes.plot(x, y, marker="o" if y.count() <= 25 else "", markersize=4, **style)
    labels, handles = (list(lines), handles) if len(lines) > 1 else ([], [])
    if overloaded.any():
        edges = _edges(x)
        for start, stop in np.flatnonzero(np.diff(overloaded, prepend=0, append=0)).reshape(-1, 2):
            axes.axvspan(edges[start], edges[stop], color=_OVERLOADED, linewidth=0)
        handles, labels = [*handles, Patch(color=_OVERLOADED)], [*labels, masked]
    if len(labels) > _MOST_LABELS_INSIDE:
        _legend(axes, handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    else:
        _legend(axes, handles, labels)
    _scale(axes, "x", x)
    axes.set_xlabel(x_label, **_LITERAL)
    axes.set_ylabel(y_label, **_LITERAL)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def heat_map(
    axes: Axes,
    x: NDArray[Any],
    y: NDArray[Any],
    values: Any,
    labels: tuple[str, str, str],
    masked: str = "overloaded",
) -> None:
    """values[i, j] at (x[i], y[j]), labelled (x, y, value). Masked ones are labelled `masked`."""
    across, up = (np.argsort(at)[:: math.ceil(len(at) / _CELLS_ALONG_AN_AXIS)] for at in (x, y))
    x, y, values = (
        np.asarray(x)[across],
        np.asarray(y)[up],
        np.ma.asarray(values)[np.ix_(across, up)],
    )
    finite = values.compressed()
    # Near an overload a few huge values would leave all the others in one colour.
    is_spread = finite.size and finite.min() > 0 and finite.max() > 20 * np.median(finite)
    mesh = axes.pcolormesh(
        _edges(x),
        _edges(y),
        values.T,
        cmap=colormaps["viridis"].with_extremes(bad=_OVERLOADED),
        norm="log" if is_spread else None,
        rasterized=True,
    )
    if finite.size:
        axes.figure.colorbar(mesh, ax=axes).set_label(labels[2], **_LITERAL)
    if np.ma.is_masked(values):
        _legend(axes, [Patch(color=_OVERLOADED)], [masked], loc=_most_masked_corner(values))
    _scale(axes, "x", x)
    _scale(axes, "y", y)
    axes.set_xlabel(labels[0], **_LITERAL)
    axes.set_ylabel(labels[1], **_LITERAL)


def check_figure_path(path: Path) -> None:
    """Refuse an unknown format, and a file that is not an earlier figure."""
    suffix = path.suffix.lower()
    if suffix not in _METADATA:
        raise InputError(f"cannot tell the format of {path}; end its name with .png, .svg or .pdf")
    if suffix == ".pdf" and path.is_file() and not path.is_symlink():
        with path.open("rb") as file:  # a PDF has its metadata at the end
            file.seek(max(0, path.stat().st_size - _PDF_TRAILER_BYTES))
            if f"/Creator ({SIGNATURE})".encode() in file.read():
                return
    check_replaceable(path)


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure with symqueue's mark, and the same bytes each time."""
    with rc_context({"svg.hashsalt": SIGNATURE}):
        figure.savefig(path, dpi=150, metadata=_METADATA[path.suffix.lower()])


def _is_geometric(values: NDArray[Any]) -> bool:
    if len(values) < 3 or values[0] <= 0 or values[-1] < 4 * values[0]:
        return False
    return bool(np.allclose(values[1:] / values[:-1], values[1] / values[0], rtol=1e-6))


def _edges(values: NDArray[Any]) -> NDArray[Any]:
    """The borders of a cell around each of these rising values."""
    if _is_geometric(values):
        longer = np.geomspace(values[0], values[-1] ** 2 / values[-2], len(values) + 1)
        return np.asarray(longer / math.sqrt(values[1] / values[0]))
    if len(values) == 1:
        return np.array([values[0] - 0.5, values[0] + 0.5])
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


def _scale(axes: Axes, direction: str, values: NDArray[Any]) -> None:
    if _is_geometric(values):
        axes.set(**{f"{direction}scale": "log"})
    elif not np.any(values % 1):
        getattr(axes, f"{direction}axis").set_major_locator(MaxNLocator("auto", integer=True))


def _most_masked_corner(values: Any) -> str:
    masked = np.ma.getmaskarray(values)
    across, up = (max(1, size // 3) for size in masked.shape)
    corners = {
        "upper right": masked[-across:, -up:],
        "lower right": masked[-across:, :up],
        "upper left": masked[:across, -up:],
        "lower left": masked[:across, :up],
    }
    return max(corners, key=lambda corner: corners[corner].mean())


def _legend(axes: Axes, handles: list[Any], labels: list[str], **place: Any) -> None:
    if handles:
        for text in axes.legend(handles, labels, fontsize=9, **place).get_texts():
            text.set(**_LITERAL)
