"""The methods that end in a solve of each pixel: the adaptive prior, and no prior.

Both count each map in units of its own noise, which makes them blind to the scale of stack and spectra.
"""

from dataclasses import replace

import numpy as np

from gmrf_unmix.checks.separability import condition_number
from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.penalties import Box, penalty_for
from gmrf_unmix.native.lanes import LANES
from gmrf_unmix.solvers.iteration import Solution
from gmrf_unmix.solvers.least_squares import CELL
from gmrf_unmix.solvers.pixelwise import Limits, constrain
from gmrf_unmix.solvers.windowed import passes
from gmrf_unmix.solvers.windowed.noise import window_noise
from gmrf_unmix.unmixing.method import working_precision
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.tiles import Tile

_DELICATE = 100  # a condition number at which float32 cannot settle which bounds hold


class _LocalMethod:
    def __init__(self, plan: Plan) -> None:
        self._settings = settings = plan.settings
        self._result_type = working_precision(plan)
        self._precision = np.float64 if condition_number(plan.spectra) > _DELICATE else self._result_type
        self._units = units = plan.unmixer.units
        self._unmixer = plan.unmixer.in_noise_units()
        self._penalty = penalty_for(settings)
        l1 = settings.l1 if isinstance(self._penalty, Box) else 0.0
        lower, upper = settings.limits
        self._limits = Limits(lower / units, upper / units, l1 * units / plan.unmixer.noise.variance)
        # That the maps sum to one is as good as a noise-free channel: it corrects each map by its `_gains`.
        covariance = self._unmixer.covariance
        on_simplex = settings.constraint == "simplex" and len(units) > 1
        self._gains = on_simplex * covariance @ units / (units @ covariance @ units)
        self._conditioning = np.eye(len(units)) - np.outer(self._gains, units)

    def _conditioned(self, maps: Floats) -> Floats:
        if self._gains.any():
            shortfall = 1 - np.tensordot(self._units.astype(maps.dtype), maps, 1)
            maps += self._gains.astype(maps.dtype)[:, None, None] * shortfall
        return maps

    def _constrained(self, means: Floats, covariances: Floats, row_step: int, tile: Tile) -> Solution:
        settings = self._settings
        means = means.astype(self._precision, copy=False)
        solution = constrain(means, covariances, row_step, self._limits, settings.tolerance, settings.max_iter)
        maps = solution.maps[:, : tile.height, : tile.width] * self._units.astype(means.dtype)[:, None, None]
        # With no step, the prox only takes off what rounding has left outside the constraint.
        steps = np.zeros(len(maps)) if isinstance(self._penalty, Box) else self._units**2
        return replace(solution, maps=self._penalty.prox(maps.astype(self._result_type, copy=False), steps))

    def _in_map_units(self, variances: Floats, tile: Tile) -> Floats:
        return np.asarray(np.maximum(variances[:, : tile.height, : tile.width], 0) * self._units[:, None, None] ** 2)


class AdaptiveMethod(_LocalMethod):
    """Windowed Sylvester solves give each pixel a mean and a covariance, to which ADMM applies the constraint."""

    dtype: type[np.floating] = np.float32

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._least_variances = plan.least_variances
        innovations, priors = None, plan.priors
        if plan.settings.lambdas:
            priors = tuple(replace(each, optics=None) for each in priors)  # λ is the strength of the plain GMRF
            with np.errstate(divide="ignore"):
                innovations = plan.unmixer.noise.variance / self._units**2 / [each.strength for each in plan.priors]
        self._stages = passes.stages_for(priors, plan.unmixer.noise, innovations, on_simplex=bool(self._gains.any()))
        whitening = np.linalg.cholesky(self._unmixer.covariance)
        self._noise = window_noise(
            self._unmixer.spectra, self._unmixer.noise, whitening, self._conditioning @ whitening
        )

    def context(self, tile: Tile) -> Tile:
        step, margin = passes.margin(self._stages) // 2, passes.margin(self._stages) + CELL // 2
        return tile.grown(margin, margin, *(_whole(side, step) + 2 * margin for side in (tile.height, tile.width)))

    def solve(self, stack: Array, tile: Tile, *, variances: bool) -> tuple[Solution, Floats | None]:
        noisy = self._conditioned(self._unmixer.locally_weighted_maps(stack))
        means, covariances, row_step, spread = passes.posterior(noisy, self._stages, self._noise, variances=variances)
        solution = self._constrained(means, covariances, row_step, tile)
        if spread is None:
            return solution, None
        return solution, np.maximum(self._in_map_units(spread, tile), self._least_variances[:, None, None])


class PerPixelMethod(_LocalMethod):
    """Constrained least squares, with one weight a channel."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.dtype = self._result_type

    def context(self, tile: Tile) -> Tile:
        return tile.grown(0, 0, tile.height, _whole(tile.width, LANES))

    def solve(self, stack: Array, tile: Tile, *, variances: bool) -> tuple[Solution, Floats | None]:
        maps = self._unmixer.maps(stack, self.dtype)
        operator = self._conditioning @ self._unmixer.operator
        spread = None
        if variances:
            spectra, noise = self._unmixer.spectra, self._unmixer.noise
            rows = [noise.variance_at(row.T @ spectra.T) @ operator.T**2 for row in maps.swapaxes(0, 1)]
            spread = self._in_map_units(np.transpose(rows, (2, 0, 1)), tile)
        covariance = self._conditioning @ self._unmixer.covariance @ self._conditioning.T
        covariances = np.broadcast_to(covariance[..., None], (2, *covariance.shape, stack.shape[2]))
        return self._constrained(self._conditioned(maps), covariances, tile.height, tile), spread


def _whole(length: int, step: int) -> int:
    return length + -length % step
