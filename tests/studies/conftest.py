import pytest

from placement import Problem, read_grid


@pytest.fixture(scope="session")
def problem():
    return Problem(read_grid("case33bw"))
