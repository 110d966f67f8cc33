"""What the command and its workers both settle before any work. Nothing here imports NumPy."""

import atexit
import gc
import logging
import os
import sys
import warnings

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MALLOC = {-1: 2**26, -3: 2**25, -8: 1}  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX


def prepare_process() -> None:
    """Call it before NumPy is imported, which is when BLAS would start a thread for each core."""
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    gc.set_threshold(100_000)  # at the usual 700, collecting takes a tenth of the time of the imports
    atexit.register(gc.freeze)  # and as long again at the exit
    _reuse_memory()
    warnings.showwarning = lambda message, *details, **more: logging.getLogger("gmrf_unmix").warning("%s", message)


def _reuse_memory() -> None:
    """glibc gives freed arrays back to the system, and fetching their pages again takes a tenth of a short run."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for option, value in _MALLOC.items():
                mallopt(option, value)
