"""A plot of spectra, and the angles that say how well they can be told apart."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gmrf_unmix.model.colours import Colour
from gmrf_unmix.model.spectra import Spectra, angles_between
from gmrf_unmix.model.text import printable
from gmrf_unmix.report.lettering import legible_names

# Below this angle, unmixing a pixel multiplies its noise by about six or more.
HARD = 10.0
_LINE_STYLES = ("-", "--", ":", "-.")


def plot_spectra(
    path: Path, spectra: Spectra, colours: Sequence[Colour], metadata: dict[str, str] | None = None
) -> None:
    """Write a PNG."""
    figure = Figure(figsize=(8, 4.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    draw_spectra(axes, spectra, colours)
    names = [_short(name) for name in legible_names(spectra.names[:16])]
    legend = figure.legend(axes.lines[:16], [" "] * len(names), loc="outside right upper", frameon=False)
    # Set afterwards, since a legend drops labels that start with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    figure.savefig(path, format="png", metadata=metadata)


def draw_spectra(axes: Axes, spectra: Spectra, colours: Sequence[Colour]) -> None:
    """Against wavelength, where the channels have distinct ones."""
    channels = len(spectra.matrix)
    if spectra.wavelengths and len(set(spectra.wavelengths)) == channels:
        positions = np.array(spectra.wavelengths)
        axes.set_xlabel("Wavelength (nm)")
    else:
        positions = np.arange(1, channels + 1)
        axes.set_xlabel("Channel")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if spectra.channel_names and channels <= 16:
            labels = [_short(name) for name in legible_names(spectra.channel_names, "Channel")]
            axes.set_xticks(positions, labels, rotation=30, ha="right", parse_math=False)
    order = np.argsort(positions)
    for i, (red, green, blue) in enumerate(colours):
        axes.plot(
            positions[order],
            spectra.matrix[order, i],
            color=(red / 255, green / 255, blue / 255),
            linestyle=_LINE_STYLES[colours[:i].count(colours[i]) % len(_LINE_STYLES)],
            linewidth=2,
            marker="o" if channels <= 40 else "",
            markersize=4,
        )
    axes.set_ylabel("Relative signal")
    axes.set_ylim(bottom=min(0, spectra.matrix.min()))
    axes.spines[["top", "right"]].set_visible(False)


def angle_table(spectra: Spectra) -> str:
    """The angle between every two spectra, as plain text; empty for a single spectrum."""
    count = len(spectra.names)
    if count < 2:
        return ""
    angles = spectra.angles()
    labels = [f"{i + 1:>2} {_short(name)}" for i, name in enumerate(spectra.names)]
    width = max(map(len, labels))
    lines = [
        "Angles between the spectra (90° is no overlap):",
        " " * width + "".join(f"{i + 1:>7} " for i in range(count - 1)),
    ]
    for i, label in enumerate(labels):
        lines.append(label.ljust(width) + "".join(f"{angle:7.1f}°" for angle in angles[i, :i]))
    return "\n".join(line.rstrip() for line in lines)


def hard_to_separate(spectra: Spectra) -> list[str]:
    """A sentence for each close pair, and for each other spectrum that a mixture of the rest imitates."""
    channels, count = spectra.matrix.shape
    names, angles = spectra.names, spectra.angles()
    pairs = [pair for pair in combinations(range(count), 2) if angles[pair] < HARD]
    sentences = [
        f"'{names[i]}' and '{names[j]}' are {angles[i, j]:.1f}° apart, and will be hard to separate." for i, j in pairs
    ]
    if count > channels:
        return [*sentences, f"{count} spectra cannot be separated with {channels} channels."]
    for i in sorted(set(range(count)).difference(*pairs)) if count > 2 else ():
        own, others = spectra.directions[:, [i]], np.delete(spectra.directions, i, axis=1)
        angle = angles_between(own, others @ np.linalg.lstsq(others, own)[0]).item()
        if angle < HARD:
            sentences.append(
                f"'{names[i]}' is {angle:.1f}° from a combination of the others, "
                "and will be hard to separate from them."
            )
    return sentences


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= 32 else name[:31] + "…"
