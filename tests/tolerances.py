"""The tolerance that the manual states for results that should be the same."""

import numpy as np
from numpy.testing import assert_allclose


def assert_round_off(actual, desired, *, iterated=False):
    """Allow for another order of summation: that of another batch, BLAS or process.

    That can also stop an `iterated` fit one step sooner or later. NaN matches NaN, so
    `desired` must hold some number, or else two failures would agree.
    """
    assert np.isfinite(np.asarray(desired, dtype=float)).any(), "No number to compare."
    tolerance = 1e-6 if iterated else 1e-9
    assert_allclose(actual, desired, rtol=tolerance, atol=tolerance)
