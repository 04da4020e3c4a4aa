import numpy as np
import pytest

from tests.solving.random_models import KINDS


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_random_models(kind, seed):
    KINDS[kind](np.random.default_rng(seed))
