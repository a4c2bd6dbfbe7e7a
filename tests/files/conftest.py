import numpy as np
import pytest

from sklearn_fbs._files import load_image, read_image


@pytest.fixture
def noise():
    """Make seeded arrays that span their type's range."""
    rng = np.random.default_rng(0)

    def make(*shape, dtype="u1"):
        dtype = np.dtype(dtype)
        if dtype.kind == "f":
            return rng.standard_normal(shape).astype(dtype)
        if dtype.kind == "b":
            return rng.random(shape) < 0.5
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)

    return make


@pytest.fixture
def path(tmp_path):
    """An awkward name, with a suffix that says nothing about the format."""
    return tmp_path / "my imagé 图.DAT"


@pytest.fixture
def check(path, capfd, caplog):
    """Assert that `path` holds exactly `expected`, and is read in silence."""

    def check(expected, **facts):
        capfd.readouterr()
        caplog.clear()
        image = load_image(path)
        assert capfd.readouterr().err == caplog.text == ""
        assert type(image) is np.ndarray
        assert image.flags.writeable
        assert image.flags.c_contiguous
        np.testing.assert_array_equal(image, expected, strict=True)
        stored = read_image(path, 2**30)
        assert {name: getattr(stored, name) for name in facts} == facts

    return check
