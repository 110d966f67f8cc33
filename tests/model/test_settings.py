import math

import pytest

from gmrf_unmix.errors import SettingsError
from gmrf_unmix.model.settings import Settings


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"prior": "smooth"}, "--prior"),
        ({"lambdas": (1, -1)}, "--lambda"),
        ({"lambdas": (1,), "prior": "none"}, "--lambda"),
        ({"l1": math.nan}, "--l1"),
        ({"tv": 1}, "--tv"),
        ({"tv": "auto", "prior": "none", "solver": "fb"}, "--tv"),
        ({"solver": "fista"}, "--solver"),
        ({"mean": "zero"}, "--mean"),
        ({"tol": 0}, "--tol"),
        ({"max_iter": 0}, "--max-iter"),
        ({"offset": (math.inf,)}, "--offset"),
        ({"offset": (100,), "saturation": 50}, "--saturation"),
        ({"bounds": (0, 2)}, "--bounds"),
        ({"bounds": (2, 1), "constraint": "box"}, "--bounds"),
    ],
)
def test_options_that_would_be_ignored_or_make_no_sense_are_refused(options, named):
    with pytest.raises(SettingsError, match=named):
        Settings(**options)
