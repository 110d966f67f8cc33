"""The paper's objective as dense matrices, written from its definition and without any FFT."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize


class Problem(NamedTuple):
    stack: np.ndarray
    spectra: np.ndarray
    kernels: np.ndarray
    lambdas: np.ndarray

    @property
    def shape(self):
        return (len(self.kernels), *self.stack.shape[1:])

    def normal_equations(self, mean="zero"):
        """A and b such that the objective is ½ hᵀA h − bᵀh, up to a constant."""
        pixels = self.stack[0].size
        centring = np.eye(pixels) - (mean == "free") / pixels
        roughs = [(np.eye(pixels) - convolution(kernel, self.shape[1:])) @ centring for kernel in self.kernels]
        prior = linalg.block_diag(*(each * rough.T @ rough for each, rough in zip(self.lambdas, roughs, strict=True)))
        right = self.spectra.T @ self.stack.reshape(len(self.stack), -1)
        return np.kron(self.spectra.T @ self.spectra, np.eye(pixels)) + prior, right.ravel()


def random_problem(shape, seed=0, channels=4, count=3):
    rng = np.random.default_rng(seed)
    spectra = rng.uniform(0.1, 1, (channels, count)) + 0.5 * np.eye(channels, count)
    stack = np.tensordot(spectra, rng.random((count, *shape)), 1) + 0.6 * rng.standard_normal((channels, *shape))
    kernels = rng.uniform(-0.2, 0.35, (count, 3, 3))
    kernels[:, 1, 1] = 0
    return Problem(stack, spectra, kernels, np.geomspace(0.05, 1.5, count))


def convolution(kernel, shape):
    height, width = shape
    matrix = np.zeros((height * width, height * width))
    for y, x in np.ndindex(shape):
        for (row, column), coefficient in np.ndenumerate(kernel):
            matrix[y * width + x, (y + row - 1) % height * width + (x + column - 1) % width] += coefficient
    return matrix


def minimise_in_box(matrix, right, lower, upper):
    root = linalg.cholesky(matrix)
    target = linalg.solve_triangular(root, right, trans="T")
    return optimize.lsq_linear(root, target, (lower, upper), method="bvls", tol=1e-13).x


def minimise_on_simplex(matrix, right, count):
    sums = np.tile(np.eye(len(right) // count), count)
    return optimize.minimize(
        lambda h: (h @ matrix @ h / 2 - right @ h, matrix @ h - right),
        np.full(len(right), 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(right),
        constraints={"type": "eq", "fun": lambda h: sums @ h - 1, "jac": lambda h: sums},
        options={"ftol": 1e-14, "maxiter": 1000},
    ).x


def minimise_with_l1(matrix, right, weight):
    """By splitting h into its positive and negative parts."""
    size = len(right)

    def cost(parts):
        h = parts[:size] - parts[size:]
        slope = matrix @ h - right
        return h @ (slope - right) / 2 + weight * parts.sum(), np.r_[slope, -slope] + weight

    options = {"ftol": 1e-15, "gtol": 1e-10}
    parts = optimize.minimize(cost, np.zeros(2 * size), jac=True, bounds=[(0, None)] * 2 * size, options=options).x
    return parts[:size] - parts[size:]


def distance(found, expected):
    return np.linalg.norm(np.ravel(found) - np.ravel(expected)) / np.linalg.norm(expected)
