import ast
import subprocess
import sys
from pathlib import Path

from PIL import Image

import sklearn_fbs

PACKAGE = Path(sklearn_fbs.__file__).parent
METHODS = "_sheet", "_surface", "_pyramid", "_anisotropy", "_roughness"
CORE = "_wavelets", "_regression", *METHODS
# Each may import only from those before it.
STAGES = [
    *(
        "__init__",
        "_compiled",
        "_typing",
        "_extras",
        "_messages",
        "_warnings",
        "_arguments",
    ),
    *CORE,
    *("_files", "_samples", "_estimators"),
    *("_regions", "_scans", "_maps", "_display", "_cli", "__main__"),
]


def imports(stage):
    """The other stages and the outside packages that a stage imports."""
    own, outside = set(), set()
    for path in [*PACKAGE.glob(f"{stage}.py"), *PACKAGE.glob(f"{stage}/*.py")]:
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                outside.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                name = (node.module or "__init__").split(".")[0]
                (own if node.level else outside).add(name)
    return own, outside


def test_imports_point_one_way():
    assert {path.stem for path in PACKAGE.glob("_*")} - {"__pycache__"} == set(STAGES)
    # The package's own module imports the others only when a name is used.
    for position, stage in enumerate(STAGES[1:], 1):
        assert imports(stage)[0] <= set(STAGES[:position]), stage


def test_the_core_knows_nothing_of_scikit_learn_or_joblib():
    for stage in CORE:
        outside = imports(stage)[1] - sys.stdlib_module_names
        assert outside <= {"numpy", "scipy", "pywt", "matplotlib"}


def test_no_method_imports_another():
    for method in METHODS:
        assert imports(method)[0].isdisjoint(METHODS)


START = """
import sys
from sklearn_fbs._cli import main

for line in "--help", "map --help", "--version", "features --no-such-flag":
    main(line.split())
print("numpy" in sys.modules)

import sklearn_fbs._samples, sklearn_fbs._sheet, sklearn_fbs._surface
import sklearn_fbs._anisotropy, sklearn_fbs._pyramid, sklearn_fbs._roughness
print("sklearn" in sys.modules)
"""


def test_the_help_needs_no_numpy_and_a_worker_no_scikit_learn():
    run = subprocess.run([sys.executable, "-c", START], capture_output=True, text=True)
    assert run.stdout.split()[-2:] == ["False", "False"]


def test_type_checkers_see_every_public_name():
    tree = ast.parse((PACKAGE / "__init__.py").read_text("utf-8"))
    (block,) = [node for node in tree.body if isinstance(node, ast.If)]
    imported = [alias.name for node in block.body for alias in node.names]
    assert sorted(imported) == sorted(sklearn_fbs.__all__)


WITHOUT_EXTRAS = r"""
import sys

class Refuse:
    def find_spec(self, name, path=None, target=None):
        if name in "PIL imagecodecs tifffile nibabel matplotlib tqdm pandas".split():
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Refuse())
from sklearn_fbs import *

X = make_fbs((64, 64), 0.5, n_samples=2, random_state=0)
print(make_texture_transformer().fit_transform(X).ndim, hurst_map(X[0], 32).shape)
for use in (
    lambda: load_image("a.png"),
    lambda: LogscaleDisplay.from_result(estimate_hurst(X[0])),
    lambda: HurstSheetEstimator(verbose=1).fit(X),
):
    try:
        use()
    except ImportError as error:
        print(str(error).split("run: ")[1])
"""


def test_arrays_need_no_extra_and_a_missing_one_is_named(tmp_path):
    Image.new("L", (8, 8)).save(tmp_path / "a.png")
    output = subprocess.check_output(
        [sys.executable, "-c", WITHOUT_EXTRAS], cwd=tmp_path, text=True
    )
    assert output.splitlines() == [
        "2 (3, 3, 3)",
        *(f'pip install ".[{extra}]"' for extra in ("io", "plot", "progress")),
    ]
