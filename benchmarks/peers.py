"""What gmrf-unmix is timed against: per-pixel unmixing as a short script would do it.

python benchmarks/peers.py spams|nnls|floor STACK SPECTRA.npy OUT [simplex]
"""

import sys

import numpy as np
import tifffile


def with_spams(pixels: np.ndarray, spectra: np.ndarray, simplex: bool) -> np.ndarray:
    import spams

    data, atoms = np.asfortranarray(pixels, np.float32), np.asfortranarray(spectra, np.float32)
    if simplex:
        return spams.decompSimplex(data, atoms, numThreads=2).toarray()
    return spams.lasso(data, D=atoms, lambda1=0, pos=True, mode=2, numThreads=2).toarray()


def with_scipy(pixels: np.ndarray, spectra: np.ndarray, simplex: bool) -> np.ndarray:
    from scipy.optimize import nnls

    if simplex:  # the usual way: a heavy extra channel in which every spectrum is the same
        weight = 1e3 * spectra.max()
        spectra, pixels = (np.vstack([each, np.full(each.shape[1], weight)]) for each in (spectra, pixels))
    maps = np.empty((pixels.shape[1], spectra.shape[1]), np.float32)
    for index, pixel in enumerate(pixels.T):
        maps[index] = nnls(spectra, pixel)[0]
    return maps.T


def floor(pixels: np.ndarray, spectra: np.ndarray, simplex: bool) -> np.ndarray:
    """WᵀY alone, which is no answer, but the least that any method does."""
    return spectra.T.astype(np.float32) @ pixels.astype(np.float32, copy=False)


if __name__ == "__main__":
    peer, stack_path, spectra_path, out = sys.argv[1:5]
    stack = tifffile.imread(stack_path)
    method = {"spams": with_spams, "nnls": with_scipy, "floor": floor}[peer]
    maps = method(stack.reshape(len(stack), -1), np.load(spectra_path), "simplex" in sys.argv[5:])
    tifffile.imwrite(out, maps.reshape(-1, *stack.shape[1:]), photometric="minisblack")
