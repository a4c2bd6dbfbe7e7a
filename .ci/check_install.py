"""Run the main job with an installed package, from a folder outside the checkout.

The argument is the kernels that it should run: C or NumPy.
"""

import csv
import re
import subprocess
import sys
from importlib.metadata import version
from importlib.resources import files

import numpy as np

import sklearn_fbs

assert "site-packages" in sklearn_fbs.__file__
assert files(sklearn_fbs).joinpath("py.typed").is_file()
assert version("sklearn_fbs") == sklearn_fbs.__version__
banner = subprocess.check_output(["sklearn-fbs", "--version"], text=True)
assert re.search(rf"\(kernels: {sys.argv[1]}( with AVX(2|-512))?\)$", banner), banner

sheet = sklearn_fbs.make_fbs((256, 256), (0.3, 0.8), random_state=0)
(features,) = sklearn_fbs.HurstSheetEstimator().fit_transform([sheet])
np.testing.assert_allclose(features[:2], (0.3, 0.8), atol=0.02)

# Fast math, which the build must override, would hide NaN and flush tiny numbers.
assert sys.float_info.min / 2 > 0
holed = sheet.copy()
holed[100:110, 100:110] = np.nan
for transformer in (
    sklearn_fbs.HurstSheetEstimator(nan_policy="omit"),
    sklearn_fbs.HurstSheetEstimator(nan_policy="omit", model="surface"),
    sklearn_fbs.PyramidTextureTransformer(nan_policy="omit"),
):
    assert np.isfinite(transformer.fit_transform([holed])).all()

np.save("sheet.npy", sheet)
output = subprocess.check_output(["sklearn-fbs", "features", "sheet.npy"], text=True)
(row,) = csv.DictReader(output.splitlines())
assert float(row["hurst_axis1"]) == features[1]
print(f"The library and the command work: {banner}", end="")
