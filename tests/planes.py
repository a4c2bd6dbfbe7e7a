"""Planes in every form that the C must read, to compare it with NumPy."""

import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose

DTYPES = [*"?BbHhIiQqefdg", ">u2", ">i4", ">f2", ">f4", ">f8"]
LAYOUTS = "C", "F", "strided", "reversed", "unaligned"


def lay_out(values, layout):
    """The same values, stored in another way."""
    if layout == "strided":
        return values.repeat(2, axis=-1)[..., ::2]
    if layout == "reversed":
        return np.flip(np.flip(values).copy())
    if layout == "unaligned":
        shifted = np.frombuffer(b" " + values.tobytes(), values.dtype, offset=1)
        return shifted.reshape(values.shape)
    return np.asarray(values, order=layout)


@st.composite
def planes(draw, shapes):
    """A plane and its mask, which may be None. A float plane may hold NaN."""
    shape, dtype = tuple(draw(shapes)), np.dtype(draw(st.sampled_from(DTYPES)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    low, high = {"b": (0, 2), "u": (0, 250)}.get(dtype.kind, (-120, 120))
    values = rng.uniform(low, high, shape).astype(dtype if dtype.kind == "f" else int)
    values = values.astype(dtype)
    if dtype.kind == "f" and draw(st.booleans()):
        values.flat[rng.integers(values.size)] = np.nan
    mask = None
    if draw(st.booleans()):
        mask = np.zeros(shape, bool)
        mask.flat[rng.integers(mask.size, size=3)] = True
        mask = lay_out(mask, draw(st.sampled_from(LAYOUTS)))
    return lay_out(values, draw(st.sampled_from(LAYOUTS))), mask


def assert_c_equals_numpy(kernel, plane, mask, **tolerance):
    """Compare the sums and totals of the C with those of the NumPy definition."""
    values = np.where(False if mask is None else mask, np.nan, plane.astype(float))
    (sums,), ((n_missing, energy, *box),) = kernel.sums([plane], [mask])
    assert n_missing == np.isnan(values).sum()
    assert_allclose(energy, np.nansum(values**2), rtol=1e-12)
    (expected,), (totals,) = kernel.sums([values], [None], use_c=False)
    assert box == totals[2:].tolist()
    assert_allclose(sums, expected, **({"rtol": 1e-9} | tolerance))
