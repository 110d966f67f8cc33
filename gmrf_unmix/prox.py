"""The Sylvester prox on its own, for use in other proximal algorithms."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.gmrf import Gmrf
from gmrf_unmix.model.settings import Mean
from gmrf_unmix.solvers.sylvester import Quadratic, Sylvester


class SylvesterProx:
    """The proximity operator of f/γ, where f(H) = ½‖Y − W H‖² + Σ_i λ_i/2 ‖h_i − Q_i h_i‖².

    `stack` is Y as (channel, y, x), `spectra` is W as (channel, component), and `kernels` is (component, 3, 3).
    Borders are periodic. With `mean="free"` the prior does not pull on the maps' means. The systems are factored
    here, once; a call costs two FFTs. It works in float32 for a float32 stack, and otherwise in float64.
    """

    def __init__(
        self,
        stack: ArrayLike,
        spectra: ArrayLike,
        kernels: ArrayLike,
        lambdas: ArrayLike,
        *,
        gamma: float,
        mean: Mean = "zero",
    ) -> None:
        pixels, matrix, stencils = np.asarray(stack), np.asarray(spectra, float), np.asarray(kernels, float)
        if pixels.ndim != 3 or matrix.ndim != 2 or len(pixels) != len(matrix):
            raise UnmixError(f"a stack of shape {pixels.shape} does not fit spectra of shape {matrix.shape}.")
        count = matrix.shape[1]
        strengths = np.asarray(lambdas, float)
        if stencils.shape != (count, 3, 3) or strengths.shape not in ((), (count,)):
            raise UnmixError(f"{count} components need kernels of shape {(count, 3, 3)}, and one λ or one each.")
        if not 0 <= gamma < math.inf or not (strengths >= 0).all() or mean not in ("zero", "free"):
            raise UnmixError('gamma and lambdas cannot be negative, and mean is "zero" or "free".')
        if not gamma and np.linalg.matrix_rank(matrix) < count:
            raise UnmixError("these spectra have no unique solution at gamma = 0. Give a positive gamma.")
        dtype = np.float32 if pixels.dtype == np.float32 else np.float64
        self._least_squares = np.tensordot(np.linalg.pinv(matrix).astype(dtype), pixels.astype(dtype, copy=False), 1)
        pairs = zip(stencils, np.broadcast_to(strengths, count), strict=True)
        priors = [Gmrf("", kernel, strength) for kernel, strength in pairs]
        means = np.zeros(count) if mean == "zero" else None
        self._sylvester = Sylvester(Quadratic(matrix.T @ matrix, self._least_squares, priors, means), gamma)
        self._gamma = float(gamma)

    def __call__(self, maps: ArrayLike | None = None) -> Floats:
        """argmin f(H) + γ/2 ‖H − maps‖², as (component, y, x). At γ = 0 no maps are needed: it minimises f."""
        if maps is None:
            return self._sylvester.solve()
        anchor = np.ascontiguousarray(maps, self._least_squares.dtype)
        if anchor.shape != self._least_squares.shape:
            raise UnmixError(f"the maps have shape {anchor.shape}, where {self._least_squares.shape} is needed.")
        return self._sylvester.solve(self._gamma * anchor)
