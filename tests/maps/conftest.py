import numpy as np
import pytest

from sklearn_fbs import make_surface


@pytest.fixture
def heights():
    """Terrain of 150 x 200 pixels, of which a corner has the nodata value -9999."""
    heights = make_surface((150, 200), 0.7, random_state=0).astype(np.float32)
    heights[100:, 100:] = -9999
    return heights


@pytest.fixture
def streamed(monkeypatch):
    """Set a pixel limit under which such a raster can be read only in parts."""
    monkeypatch.setenv("SKLEARN_FBS_MAX_PIXELS", "10000")
