import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import spheredec as sd

# Seeded, and without deadlines: the first example of a test may have to wait for the compiler.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_for_doctests(doctest_namespace):
    doctest_namespace.update(np=np, sd=sd)


@pytest.fixture
def rng():
    return np.random.default_rng(2010)
