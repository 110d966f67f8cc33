"""What gmrf-unmix is timed against: per-pixel unmixing as a short script would do it.

python benchmarks/peers.py spams|nnls|floor STACK SPECTRA.npy OUT [simplex]
"""

import sys

import numpy as np
import tifffile


def with_spams(pixels: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    import spams

    data, atoms = np.asfortranarray(pixels, np.float32), np.asfortranarray(spectra, np.float32)
    return spams.lasso(data, D=atoms, lambda1=0, pos=True, mode=2, numThreads=2).toarray()


def with_scipy(pixels: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    maps = np.empty((pixels.shape[1], spectra.shape[1]), np.float32)
    for index, pixel in enumerate(pixels.T):
        maps[index] = nnls(spectra, pixel)[0]
    return maps.T


def floor(pixels: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """WᵀY alone, which is no answer, but the least that any method does."""
    return spectra.T.astype(np.float32) @ pixels.astype(np.float32, copy=False)


if __name__ == "__main__":
    peer, stack_path, spectra_path, out = sys.argv[1:5]
    stack = tifffile.imread(stack_path)
    pixels, spectra = stack.reshape(len(stack), -1), np.load(spectra_path)
    if "simplex" in sys.argv[5:] and peer != "floor":
        # The usual way to make NNLS sum to one: a heavy extra channel in which every spectrum is the same.
        weight = 3 * np.linalg.norm(spectra, axis=0).max()
        pixels, spectra = (np.vstack([each, np.full(each.shape[1], weight, each.dtype)]) for each in (pixels, spectra))
    maps = {"spams": with_spams, "nnls": with_scipy, "floor": floor}[peer](pixels, spectra)
    tifffile.imwrite(out, maps.reshape(-1, *stack.shape[1:]), photometric="minisblack")
