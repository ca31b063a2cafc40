import numpy as np
import pytest


@pytest.fixture
def cube():
    """Every side has its own length, and every value is different."""
    return np.arange(1, 1 + 7 * 5 * 9, dtype=np.int16).reshape(7, 5, 9)
