"""When the spectra do not explain the stack, which fault would.

Means over 8×8 pixels have an eighth of the noise and all of the misfit. Each suspected fault is put right in
turn, and the one that removes the misfit is named.
"""

import itertools
import math

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats, Mask
from gmrf_unmix.model.finding import Finding, warning
from gmrf_unmix.model.spectra import Spectra

_TOLERATED = 0.008  # of the signal: measured spectra are never exact
_TOLERATED_OFFSET = 0.002  # an offset lies mostly inside the span, so a small misfit betrays a large one
_HARMLESS = 64 / 10  # in a block's noise variance: a tenth of one pixel's
_MOST_SWAPPED = 64  # channels
_REFINE = "`gmrf-unmix spectra learn STACK --start SPECTRA"


class Misfit:
    """In the `live` channels of `means` (channel, block), which have these noise `variances`.

    The blocks are worth `count` independent ones.
    """

    def __init__(self, means: Floats, variances: Floats, count: float, spectra: Spectra, live: Mask) -> None:
        means, variances = means[live], variances[live]
        self._spectra, self._means, self._live = spectra, means, live
        self._scales = np.sqrt(variances.mean(axis=1))
        relative = variances / self._scales[:, None] ** 2
        weights = 1 / (relative.mean(axis=0) + 0.1)
        weights /= (relative * weights).mean()
        whitened = means / self._scales[:, None]
        # The signal's second moments, in units where a block's noise is about 1 in each channel.
        self._moments = (whitened * weights) @ whitened.T / len(weights) - np.diag((relative * weights).mean(axis=1))
        self._mean, self._weight = (whitened * weights).mean(axis=1), weights.mean()
        self._energy = max(float(self._left_by(spectra.matrix)), 0.0)
        # What chance, and an inexact noise model, can put into one direction of the channels.
        self._chance = 0.5 + 6 * math.sqrt(len(means) / count) + 2 * len(means) / count

    def explain(self) -> Finding | None:
        """A warning, unless the misfit is small or noise could account for it."""
        strongest = self._strongest_outside(self._spectra.matrix)
        spare = len(self._scales) - len(self._spectra.names)
        # Real dyes vary a little from place to place, which is harmless while it stays well under the noise.
        if strongest < self._chance or (strongest < _HARMLESS and self._energy < spare / 2):
            return None
        share = math.sqrt(self._energy / max(np.trace(self._moments), self._energy))
        if share < _TOLERATED_OFFSET:
            return None
        if offset := self._offset():
            return offset
        if share < _TOLERATED:
            return None
        code, cause = ("channel-order", order) if (order := self._wrong_order()) else ("misfit", self._wrong_spectra())
        return warning(code, f"The spectra leave {share:.0%} of the signal unexplained. {cause}")

    def _strongest_outside(self, spectra: Floats) -> float:
        """The misfit that one more spectrum could remove."""
        return float(np.linalg.eigvalsh(self._outside(self._outside(self._moments, spectra).T, spectra))[-1])

    def _span(self, spectra: Floats) -> Floats:
        return np.asarray(np.linalg.qr(spectra[..., self._live, :] / self._scales[:, None])[0])

    def _left_by(self, spectra: Floats) -> Floats:
        """The misfit of each matrix in (..., channel, component)."""
        span = self._span(spectra)
        return np.asarray(np.trace(self._moments) - np.sum(span * (self._moments @ span), axis=(-2, -1)))

    def _outside(self, vectors: Floats, spectra: Floats) -> Floats:
        span = self._span(spectra)
        return np.asarray(vectors - span @ (span.T @ vectors))

    def _left_after(self, offsets: Floats) -> float:
        direction = self._outside(offsets / self._scales, self._spectra.matrix)
        return float(self._energy - direction @ (2 * self._mean - self._weight * direction))

    def _offset(self) -> Finding | None:
        """One offset for all channels, or else each channel's level in the darkest blocks."""
        direction = self._outside(1 / self._scales, self._spectra.matrix)
        common = float(direction @ self._mean / (self._weight * direction @ direction + np.finfo(float).tiny))
        totals = self._means.sum(axis=0)
        dark = self._means[:, np.argsort(totals)[: len(totals) // 50 + 1]].mean(axis=1)
        left_by_common, left_by_dark = self._left_after(np.full(len(dark), common)), self._left_after(dark)
        enough = min(self._energy / 10, 2 * max(left_by_dark, 0) + self._chance + self._energy / 1000)
        if left_by_common < enough and dark.min() > common - abs(common) / 3:
            return offset_warning(common)
        # In an even image any fault is constant, so it takes empty regions, or a flat excess, to suggest an offset.
        darkest, dim, brightest = np.quantile(totals, (0.01, 0.15, 0.99))
        telling = dim - darkest < (brightest - darkest) / 20 or dark.min() > dark.max() / 2
        if left_by_dark > self._energy / 20 or not telling:
            return None
        values = ",".join(f"{value:.3g}" for value in dark) if len(dark) <= 40 and self._live.all() else "X,X,…"
        return warning(
            "offset",
            "The darkest regions all hold the same excess, like an offset that differs by channel. "
            f"If they are empty, run again with --offset {values}; otherwise a background's spectrum is missing.",
        )

    def _wrong_order(self) -> str | None:
        order = self._best_order()
        unavoidable = max(np.linalg.eigvalsh(self._moments)[: -len(self._spectra.names)].sum(), 0)
        left = self._left_by(self._spectra.matrix[order])
        if left > min(2 * unavoidable + self._chance + 0.002 * self._energy, self._energy / 2):
            return None
        moved = np.flatnonzero(order != np.arange(len(order))) + 1
        if len(moved) == 2:
            fault = f"channels {moved[0]} and {moved[1]} look swapped"
        else:
            fault = "they look reversed" if (np.diff(order) < 0).all() else "another order fits"
        return (
            f"The channels are probably in the wrong order: {fault}. "
            "Compare the table's rows with `gmrf-unmix info STACK`."
        )

    def _best_order(self) -> Array:
        """Among all orders of a few channels; otherwise from the usual slips, improved one swap at a time."""
        given = np.arange(len(self._live))

        def best(orders: Array) -> Array:
            return np.asarray(orders[np.argmin(self._left_by(self._spectra.matrix[orders]))])

        if len(given) <= 6:
            return best(np.array(list(itertools.permutations(given))))
        as_text = np.argsort((given + 1).astype(str))  # ch1, ch10, ch11, …, ch2
        first, second = np.triu_indices(len(given) if len(given) <= _MOST_SWAPPED else 1)
        swaps = np.tile(given, (len(first), 1))
        swaps[np.arange(len(first)), first], swaps[np.arange(len(first)), second] = second, first
        order = best(np.array([*swaps, given[::-1], as_text, np.argsort(as_text)]))
        while (left := self._left_by(self._spectra.matrix[order])) > self._chance:
            swapped = best(order[swaps])
            if self._left_by(self._spectra.matrix[swapped]) > 0.95 * left:
                break
            order = swapped
        return order

    def _wrong_spectra(self) -> str:
        """A shifted spectrum leaves the number of directions in the data as it is. A further dye adds one."""
        extra = np.linalg.eigvalsh(self._moments)[-len(self._spectra.names) - 1]
        suspects = " or ".join(f"'{name}'" for name in self._replaceable())
        if extra > self._chance:
            doubt = (
                f", unless the spectrum of {suspects} is shifted" if suspects and extra < 0.03 * self._energy else ""
            )
            return (
                f"A dye or autofluorescence is probably missing from them{doubt}. "
                f"Add its spectrum, or find it with {_REFINE} --unknown 1`."
            )
        cause = "Several may be shifted, a dye missing, or the channels in the wrong order."
        if suspects:
            cause = f"The spectrum of {suspects} does not match the stack: it is probably shifted."
        return f"{cause} Measure the spectra again, or refine them with {_REFINE}`."

    def _replaceable(self) -> list[str]:
        """The components whose spectrum alone could be changed so as to remove most of the misfit."""
        matrix, names = self._spectra.matrix, self._spectra.names
        others = (np.delete(matrix, index, axis=1) for index in range(len(names)))
        left = [float(self._left_by(rest)) - self._strongest_outside(rest) for rest in others]
        enough = min(1.5 * max(min(left), 0) + self._chance, self._energy / 4)
        return [name for name, remaining in zip(names, left, strict=True) if remaining <= enough]


def offset_warning(offset: float) -> Finding:
    if offset < 0:
        return warning(
            "offset",
            f"The stack shows an offset of about {offset:.3g}: that much too much has been subtracted, which dims "
            "the maps. Run again with --offset lower by that amount; it may be negative.",
        )
    return warning(
        "offset",
        f"The stack shows an offset of about {offset:.3g} that has not been subtracted, and that leaks into the maps. "
        "Run again with --offset and the detector's dark level, from an image without light.",
    )
