import os
import subprocess
import sys

import numpy as np
import pytest

from gmrf_unmix.native import cache, lanes
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.native.lanes import LANES, RUN


def every_operation(image, starts, values, canvas):
    vectors, run, other = lanes.as_lanes(values), lanes.gather(image, starts, 3), lanes.gather(image, starts, 9)
    vectors[0] = 2 * run[0] - run[1] / 3
    vectors[1] = lanes.maximum(run[1], run[2]) + lanes.minimum(run[3], 0.25)
    vectors[2] = lanes.where_positive(other[0], -other[1], 7)
    lanes.lanes_in(values, (2, 2))[1, 1] = lanes.spread(image[0]) * other[2] + other[3]
    if lanes.any_positive(run[0]) and not lanes.any_positive(run[0] - 100):
        vectors[1] += 1
    lanes.scatter_add(canvas, starts, 1, vectors)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_compiled_operations_mean_what_numpy_says(dtype):
    rng = np.random.default_rng(0)
    image, starts = rng.standard_normal(100).astype(dtype), rng.integers(0, 80, LANES)
    outputs = []
    for function in (every_operation, kernel(every_operation)):
        values, canvas = lanes.scratch(RUN, dtype=dtype), np.zeros_like(image)
        function(image, starts, values, canvas)
        outputs.append(np.r_[values.ravel(), canvas])
    np.testing.assert_allclose(*outputs, atol=1e-5)


def test_a_strided_array_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        kernel(every_operation)(np.zeros(200)[::2])


PROGRAM = """
import logging, sys
import numpy as np
from gmrf_unmix.native.kernel import kernel

@kernel
def scale(values):
    for i in range(len(values)):
        values[i] *= FACTOR

logging.basicConfig(level=logging.INFO)
values = np.ones(3)
scale(values)
print(values.sum(), "numba" in sys.modules)
"""


def test_saved_code_is_reused_without_numba_until_it_is_stale_or_damaged(tmp_path):
    script, environment = tmp_path / "program.py", os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def run():
        return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, check=True)

    script.write_text(PROGRAM.replace("FACTOR", "2"))
    first, second = run(), run()
    assert (first.stdout, second.stdout) == ("6.0 True\n", "6.0 False\n")
    assert "Compiling" in first.stderr
    assert second.stderr == ""
    (saved,) = (tmp_path / "gmrf-unmix").iterdir()
    saved.write_bytes(saved.read_bytes()[:-20])
    assert run().stdout == "6.0 True\n"
    script.write_text(PROGRAM.replace("FACTOR", "3"))
    assert run().stdout == "9.0 True\n"


def test_an_install_that_cannot_be_written_uses_the_users_cache(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()  # nothing can be created below a file, not even by root
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "file")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    cache.save("name", b"code")
    assert cache.load("name") == b"code"

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with caplog.at_level("WARNING", "gmrf_unmix"):
        cache.save("name", b"code")
    assert cache.load("name") is None
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_kernels_are_compiled_although_numba_is_switched_off(tmp_path):
    script = tmp_path / "program.py"
    script.write_text(PROGRAM.replace("FACTOR", "max(2, 1)") + "import numba; print(numba.config.DISABLE_JIT)")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, script], env=environment, text=True) == "6.0 True\n1\n"
