import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gmrf_unmix import UnmixError, unmix
from gmrf_unmix.io.json_file import write_json
from gmrf_unmix.io.model_file import MAX_BYTES, model_document, read_model
from tests.scenes import cells

STACK, SPECTRA, _ = cells(shape=(32, 48))
NAMES = ("µ <b>", "[\n  1,\n  2\n]", "=1")
SMALLEST = {"schema": 1, "components": [{"name": "a", "kernel": [[0, 0.5, 0], [0.25, 0, 0], [0, 0, 0]], "lambda": 2}]}
reuses_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)


@pytest.fixture(scope="module")
def fitted():
    return unmix(STACK, SPECTRA, names=NAMES)


def test_a_saved_model_gives_the_same_maps(tmp_path, fitted):
    write_json(tmp_path / "model.json", model_document(fitted.model))
    model = read_model(tmp_path / "model.json")
    assert tuple(each.name for each in model.components) == NAMES
    np.testing.assert_array_equal(unmix(STACK, SPECTRA, model=model).maps, fitted.maps)


def test_a_model_stored_with_schema_1(tmp_path):
    (tmp_path / "model.json").write_text("""{
      "schema": 1, "version": "0.1.0",
      "components": [{"name": "a", "kernel": [[-0.25, 0.5, 0], [0.5, 0, 0], [0.125, 0, 0]], "lambda": 1.5}],
      "noise": {"model": "auto", "variance": 15, "gain": [2, 0, 3], "floor": [1, 0, -1],
                "least_variance": [0.2, 1, 0.5], "mean_variance": [10, 1, 20], "dead_channels": [2]}
    }""")
    model = read_model(tmp_path / "model.json")
    assert (model.components[0].kernel[2, 0], model.components[0].strength) == (0.125, 1.5)
    assert model.noise.variance_at(np.array([4, 0, 0])).tolist() == [9, 1, 0.5]
    assert model.noise.weights.tolist() == [1.5, 0, 0.75]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_smallest_model(tmp_path, encoding):
    (tmp_path / "model.json").write_text(json.dumps(SMALLEST), encoding)
    model = read_model(tmp_path / "model.json")
    (prior,) = model.components
    assert (prior.name, prior.kernel[0, 1], prior.kernel[1, 0], prior.strength, model.noise) == (
        "a",
        0.5,
        0.25,
        2,
        None,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        (" " * (MAX_BYTES + 1), "larger than any model"),
        ("[]", "not a model"),
        (json.dumps(SMALLEST | {"schema": 2}), "Upgrade"),
        (json.dumps(SMALLEST | {"components": SMALLEST["components"] * 2}), "twice"),
        (json.dumps(SMALLEST).replace("0.25", "NaN"), "kernel of 'a'"),
        (json.dumps(SMALLEST).replace(": 2}", ": -2}"), "lambda of 'a'"),
        (json.dumps(SMALLEST | {"noise": {"model": "auto"}}), "noise"),
    ],
    ids=range(9),
)
def test_a_bad_model_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "model.json").write_text(content)
    with pytest.raises(UnmixError, match=f"model.json: .*{message}"):
        read_model(tmp_path / "model.json")


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
)


@reuses_folder
@given(
    route=st.lists(st.integers(0, 100), min_size=1, max_size=5),
    junk=JUNK,
    prior=st.sampled_from(["adaptive", "stationary"]),
)
def test_a_mutated_model_ends_in_maps_or_our_own_error(tmp_path, fitted, route, junk, prior):
    node = document = model_document(fitted.model)
    for turn in route:
        if isinstance(node, dict | list) and node:
            parent, key = node, list(node)[turn % len(node)] if isinstance(node, dict) else turn % len(node)
            node = node[key]
    parent[key] = junk
    (tmp_path / "model.json").write_text(json.dumps(document))
    with suppress(UnmixError):
        maps = unmix(
            STACK, SPECTRA, names=NAMES, prior=prior, model=read_model(tmp_path / "model.json"), max_iter=5
        ).maps
        assert np.isfinite(maps).all()
