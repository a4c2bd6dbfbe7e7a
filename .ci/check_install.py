"""Run the main job with an installed package, from a folder outside the checkout.

The argument is the kernels that it should run: C or NumPy.
"""

import csv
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
assert banner.replace(" with AVX2", "").endswith(f"(kernels: {sys.argv[1]})\n"), banner

sheet = sklearn_fbs.make_fbs((256, 256), (0.3, 0.8), random_state=0)
(features,) = sklearn_fbs.HurstSheetEstimator().fit_transform([sheet])
np.testing.assert_allclose(features[:2], (0.3, 0.8), atol=0.02)

np.save("sheet.npy", sheet)
output = subprocess.check_output(["sklearn-fbs", "features", "sheet.npy"], text=True)
(row,) = csv.DictReader(output.splitlines())
assert float(row["hurst_axis1"]) == features[1]
print(f"The library and the command work: {banner}", end="")
