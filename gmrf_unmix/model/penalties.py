"""The penalty g of the objective, known by its proximity operator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.native.lanes import LANES, any_positive, as_lanes, maximum, minimum, where_positive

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
        count, size = len(maps), maps[0].size
        pixels = np.empty((count, size + -size % LANES), maps.dtype)
        pixels[:, :size], pixels[:, size:] = maps.reshape(count, size), 1
        _project_on_simplex(pixels.reshape(count, -1, LANES), (steps / steps.max()).astype(maps.dtype))
        return np.ascontiguousarray(pixels[:, :size]).reshape(maps.shape)


@kernel
def _project_on_simplex(maps: Floats, steps: Floats) -> None:
    """Michelot's method: shift the components in play until they sum to one, and drop those that go negative."""
    pixels = as_lanes(maps)
    count, total = pixels.shape
    for n in range(total):
        zero = head_start = pixels[0, n] * 0
        for i in range(count):
            head_start = maximum(head_start, (pixels[i, n] - 1) / steps[i])
        for i in range(count):  # changes no result, and keeps the 1 from being lost beside huge values
            pixels[i, n] = pixels[i, n] - head_start * steps[i]
        shift, in_play = zero - np.inf, zero + count + 1
        while True:
            excess, slope, remaining = zero - 1, zero, zero
            for i in range(count):
                playing = where_positive(pixels[i, n] - shift * steps[i], 1, 0)
                excess, slope, remaining = (
                    excess + playing * pixels[i, n],
                    slope + playing * steps[i],
                    remaining + playing,
                )
            dropped = remaining * (in_play - remaining)
            if not any_positive(dropped):
                break
            shift, in_play = where_positive(dropped, excess / slope, shift), where_positive(dropped, remaining, in_play)
        for i in range(count):
            pixels[i, n] = minimum(maximum(pixels[i, n] - shift * steps[i], 0), 1)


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
