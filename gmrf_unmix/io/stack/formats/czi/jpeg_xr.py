"""JPEG XR, decoded in processes of its own: on damaged bytes, its library can crash the one that calls it."""

import pickle
import subprocess
import sys
from contextlib import suppress

from gmrf_unmix.io.stack.limits import damaged
from gmrf_unmix.model.arrays import Array

PROCESS_BYTES = 50 * 10**6

# It ends when its input does, or when one tile has taken a minute.
_DECODER = """
import faulthandler, os, pickle, signal, sys
import imagecodecs, numpy
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
while True:
    data, shape, dtype = pickle.load(sys.stdin.buffer)
    faulthandler.dump_traceback_later(60, exit=True)
    answers.write(imagecodecs.jpegxr_decode(data, out=numpy.empty(shape, dtype)).data)
    answers.flush()
    faulthandler.cancel_dump_traceback_later()
"""
_idle: list[subprocess.Popen[bytes]] = []


def decode(data: bytes, out: Array) -> None:
    """Fill `out`, which is contiguous. Threads may call this at once, and then have a process each."""
    try:
        process = _idle.pop()
    except IndexError:
        words = [sys.executable, "-P", "-c", _DECODER]
        process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert process.stdin is not None
    assert process.stdout is not None
    with suppress(OSError):
        pickle.dump((data, out.shape, out.dtype.str), process.stdin)
        process.stdin.flush()
        if process.stdout.readinto(out.data) == out.nbytes:  # type: ignore[attr-defined]
            _idle.append(process)
            return
    process.communicate()
    raise damaged("a JPEG XR tile cannot be decoded")
