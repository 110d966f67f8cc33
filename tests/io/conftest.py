import pytest

from gmrf_unmix.batch.discovery import find_inputs
from gmrf_unmix.io.stack import StackOptions
from gmrf_unmix.jobs.request import Request
from gmrf_unmix.model.settings import Settings


@pytest.fixture(scope="session")
def cases(reference_data):
    """Small inputs that other programs wrote, and that were once read wrongly."""
    if not (reference_data.parent / "cases").is_dir():
        pytest.skip("no cases beside the checkout")
    return reference_data.parent / "cases"


@pytest.fixture
def inputs_in(tmp_path):
    """The stacks that `run` finds among some paths, by the names of their results."""

    def find(*paths, **options):
        request = Request(spectra=tmp_path / "w.csv", settings=Settings(), stack_options=StackOptions(**options))
        return {str(each.name): each for each in find_inputs(paths, request, recursive=False)}

    return find
