"""The penalty g of the objective, known by its proximity operator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.native.kernel import kernel

Prox = Callable[[Floats, float], Floats]


class Penalty(Protocol):
    """A convex function of the (component, y, x) maps."""

    def usable_steps(self, steps: Floats) -> Floats:
        """The nearest thing to one step a component that `prox` can honour."""

    def prox(self, maps: Floats, steps: Floats) -> Floats:
        """argmin over U of g(U) + Σ_i ‖u_i − maps_i‖² / (2 steps_i), as a new array."""


@dataclass(frozen=True)
class Box:
    """l1 · Σ|h| between two bounds, which may be infinite."""

    lower: float
    upper: float
    l1: float = 0.0

    def usable_steps(self, steps: Floats) -> Floats:
        return steps

    def prox(self, maps: Floats, steps: Floats) -> Floats:
        if self.l1:
            threshold = (self.l1 * steps).astype(maps.dtype)[:, None, None]
            maps = maps - np.clip(maps, -threshold, threshold)
        # A bound such as 0.1 has no exact float32, so it is rounded inwards.
        lower, upper = np.array((self.lower, self.upper), maps.dtype)
        lower = np.nextafter(lower, upper) if float(lower) < self.lower else lower
        upper = np.nextafter(upper, lower) if float(upper) > self.upper else upper
        return np.asarray(np.clip(maps, lower, upper))


@dataclass(frozen=True)
class Simplex:
    """Each pixel's abundances are non-negative and sum to one."""

    def usable_steps(self, steps: Floats) -> Floats:
        return steps

    def prox(self, maps: Floats, steps: Floats) -> Floats:
        result = np.array(maps, order="C")
        _project_on_simplex(result.reshape(len(maps), -1), steps / steps.max())
        return result


@kernel
def _project_on_simplex(pixels: Floats, steps: Floats) -> None:
    """Michelot's method: shift the components in play until they sum to one, and drop those that go negative."""
    count, total = pixels.shape
    for n in range(total):
        shift, in_play = -np.inf, count + 1
        while True:
            excess, slope, remaining = -1.0, 0.0, 0
            for i in range(count):
                if pixels[i, n] > shift * steps[i]:
                    excess, slope, remaining = excess + pixels[i, n], slope + steps[i], remaining + 1
            if not 0 < remaining < in_play:
                break
            shift, in_play = excess / slope, remaining
        for i in range(count):
            pixels[i, n] = min(max(pixels[i, n] - shift * steps[i], 0), 1)


@dataclass(frozen=True)
class Custom:
    """A caller's own g, whose proximity operator takes one step for all components."""

    operator: Prox

    def usable_steps(self, steps: Floats) -> Floats:
        return np.full_like(steps, np.exp(np.log(steps).mean()))

    def prox(self, maps: Floats, steps: Floats) -> Floats:
        result = np.array(self.operator(maps.copy(), float(steps[0])), dtype=maps.dtype, order="C")
        if result.shape != maps.shape:
            raise ValueError(f"the penalty was given maps of shape {maps.shape} and returned {result.shape}")
        return result


def penalty_for(settings: Settings) -> Box | Simplex:
    """The g that the settings ask for. On the simplex, the ℓ1 norm is constant."""
    return Simplex() if settings.constraint == "simplex" else Box(*settings.limits, settings.l1)
