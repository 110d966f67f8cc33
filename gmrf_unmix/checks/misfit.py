"""When the spectra do not explain the stack: whether that matters, and which fault would cause it.

Each suspected fault is put right in turn, and the one that removes the misfit is named.
"""

import itertools

import numpy as np

from gmrf_unmix.detector.blocks import Blocks
from gmrf_unmix.model.arrays import Array
from gmrf_unmix.model.finding import Finding, note, warning
from gmrf_unmix.model.spectra import Spectra, unit_columns

_TOLERATED = 0.008  # of the signal: not worth a word
_MATERIAL = 0.15  # of the light, put into the wrong map
_VISIBLE = 64 / 4  # in a block's noise variance: half the spread of one pixel's noise
_GAP = 10.0  # between the power of two directions
_MOST_SWAPPED = 64  # channels
_REFINE = "`gmrf-unmix spectra learn STACK --start SPECTRA"


def explain_misfit(blocks: Blocks, spectra: Spectra, *, harmful: bool) -> Finding | None:
    """Real spectra are always a few per cent off, so a misfit is a warning only if it could move the maps.

    With `harmful`, it has been seen to.
    """
    if blocks.fit or blocks.share < _TOLERATED:
        return None
    fact = f"The spectra leave {blocks.share:.0%} of the signal unexplained."
    if order := _wrong_order(blocks):
        return warning("channel-order", f"{fact} {order}")
    harm = _misplaced_share(blocks)
    if not harmful and harm < (_MATERIAL / 3 if _holds_another_dye(blocks) else _MATERIAL):
        return note("small-misfit", f"{fact} Real spectra are often so far off, and the maps change little for it.")
    return warning("misfit", f"{fact} {_wrong_spectra(blocks, spectra.names)}")


def _misplaced_share(blocks: Blocks) -> float:
    """How much of the light the misfit may put into the wrong map.

    Only what a fault does outside the span of the spectra can be seen. It is taken to do as much inside, where
    unmixing magnifies it, the more so the more alike the spectra are.
    """
    directions = unit_columns(blocks.spectra[blocks.live] / blocks.scales[:, None])
    magnification = np.linalg.norm(np.linalg.pinv(directions), axis=1).max()
    return float(
        magnification * blocks.share * np.sqrt(min(blocks.strongest_outside(blocks.spectra) / blocks.energy, 1))
    )


def _holds_another_dye(blocks: Blocks) -> bool:
    """Whether the misfit is a picture of its own: one that would show above the maps' noise, or is all of it."""
    extra = _extra_direction(blocks)
    alone = blocks.strongest_outside(blocks.spectra) > 0.8 * blocks.energy
    return (extra > _VISIBLE and extra > blocks.energy / 2) or (alone and _stands_apart(blocks))


def _stands_apart(blocks: Blocks) -> bool:
    """Whether the data have exactly one direction too many. Dyes that vary give a tail of ever weaker ones."""
    *rest, extra = np.linalg.eigvalsh(blocks.moments)[: -blocks.spectra.shape[1]]
    return len(rest) > 1 and bool(extra > max(2 * blocks.chance, _GAP * rest[-1]))


def _extra_direction(blocks: Blocks) -> float:
    """A shifted spectrum leaves the number of directions in the data as it is. A further dye adds one."""
    return float(np.linalg.eigvalsh(blocks.moments)[-blocks.spectra.shape[1] - 1])


def _wrong_order(blocks: Blocks) -> str | None:
    order = _best_order(blocks)
    unavoidable = max(np.linalg.eigvalsh(blocks.moments)[: -blocks.spectra.shape[1]].sum(), 0)
    left = blocks.left_by(blocks.spectra[order])
    if left > min(2 * unavoidable + blocks.chance + 0.002 * blocks.energy, blocks.energy / 2):
        return None
    moved = np.flatnonzero(order != np.arange(len(order))) + 1
    if len(moved) == 2:
        fault = f"channels {moved[0]} and {moved[1]} look swapped"
    else:
        fault = "they look reversed" if (np.diff(order) < 0).all() else "another order fits"
    return (
        f"The channels are probably in the wrong order: {fault}. Compare the table's rows with `gmrf-unmix info STACK`."
    )


def _best_order(blocks: Blocks) -> Array:
    """Among all orders of a few channels; otherwise from the usual slips, improved one swap at a time."""
    given = np.arange(len(blocks.live))

    def best(orders: Array) -> Array:
        return np.asarray(orders[np.argmin(blocks.left_by(blocks.spectra[orders]))])

    if len(given) <= 6:
        return best(np.array(list(itertools.permutations(given))))
    as_text = np.argsort((given + 1).astype(str))  # ch1, ch10, ch11, …, ch2
    first, second = np.triu_indices(len(given) if len(given) <= _MOST_SWAPPED else 1)
    swaps = np.tile(given, (len(first), 1))
    swaps[np.arange(len(first)), first], swaps[np.arange(len(first)), second] = second, first
    order = best(np.array([*swaps, given[::-1], as_text, np.argsort(as_text)]))
    while (left := blocks.left_by(blocks.spectra[order])) > blocks.chance:
        swapped = best(order[swaps])
        if blocks.left_by(blocks.spectra[swapped]) > 0.95 * left:
            break
        order = swapped
    return order


def _wrong_spectra(blocks: Blocks, names: tuple[str, ...]) -> str:
    extra = _extra_direction(blocks)
    suspects = " or ".join(f"'{name}'" for name in _replaceable(blocks, names))
    if extra > blocks.chance and (extra > _VISIBLE or extra > 0.7 * blocks.energy or _stands_apart(blocks)):
        doubt = f", unless the spectrum of {suspects} is shifted" if suspects and extra < 0.03 * blocks.energy else ""
        return (
            f"A dye or autofluorescence is probably missing from them{doubt}. "
            f"Record its control, or find it with {_REFINE} --unknown 1` and the options of this run."
        )
    cause = "Several may be shifted, a dye missing, or the channels in the wrong order."
    if suspects:
        # A dye that is listed but absent, and another that is present but not listed, look just like one shift.
        cause = f"The spectrum of {suspects} does not match the stack: it is shifted, or stands in for a missing dye."
    return f"{cause} Check that every dye has a spectrum. Then measure them again, or refine them with {_REFINE}`."


def _replaceable(blocks: Blocks, names: tuple[str, ...]) -> list[str]:
    """The components whose spectrum alone could be changed so as to remove most of the misfit."""
    others = (np.delete(blocks.spectra, index, axis=1) for index in range(len(names)))
    left = [float(blocks.left_by(rest)) - blocks.strongest_outside(rest) for rest in others]
    enough = min(1.5 * max(min(left), 0) + blocks.chance, blocks.energy / 4)
    suspects = [name for name, remaining in zip(names, left, strict=True) if remaining <= enough]
    return suspects if len(suspects) <= 3 else []
