import re
import runpy
from pathlib import Path

import nibabel
import numpy as np
import pytest
import reference
from matplotlib import pyplot
from PIL import Image

from sklearn_fbs import make_fbs

EXAMPLES = Path(__file__).parents[1] / "examples"

# Each script's arguments after --quick, and something that it must print.
RUNS = [
    ("classify_textures.py", "", r"accuracy\D+(9\d|100)"),
    ("classify_textures.py", "{dataset}", r"accuracy\D+(9\d|100)"),
    ("search_octaves.py", "--output {figures}", r"extraction"),
    ("reproduce_paper.py", "", r"\| 9 \| 80x80x80 \| 2 \| 0.9 \| 0.8962 ± 0.0167"),
    ("dask_features.py", "", r"Equal to the serial features: True"),
    ("plot_sheets.py", "--output {figures}", r"sheets\.png"),
    ("plot_concepts.py", "--output {figures}", r"as a surface: H = \[0\.(79|8)"),
    ("plot_terrain.py", "--output {figures}", r"terrain\.png"),
    ("plot_groups.py", "--output {figures}", r"sq_2_8: ratio 0\.7\d, .*, differ"),
    ("segment_mosaic.py", "--output {figures}", r"accuracy\D+9\d"),
    ("plot_grain.py", "--output {figures}", r"upper right, at 6[012]\.\d\s+degrees"),
    ("brain_mri.py", "{volume} --output {figures}", r"axis 2: H = "),
    ("benchmarks/accuracy.py", "", r"\| 8 bits \| 0.0% \|"),
    ("benchmarks/compression.py", "{data}", r"\| 75 \| 0 \|"),
    ("benchmarks/directions.py", "", r"With grooves"),
    ("benchmarks/heights.py", "", r"\| 2% \| 0\.\d+% \| 0\.\d+% \|"),
    ("benchmarks/lengths.py", "", r"Line offsets \| .* \| 100.0% \| 0.0%"),
    ("benchmarks/maps.py", "", r"Ten times the pixels"),
    ("benchmarks/parallel.py", "", r"noise floor"),
    ("benchmarks/peers.py", "", r"\| sklearn_fbs \S+ \| 0.00"),
    ("benchmarks/samplings.py", "", r"Blurred by 2"),
    ("benchmarks/speed.py", "", r"Fortran order"),
    ("benchmarks/surfaces.py", "", r"Second differences"),
    ("benchmarks/textures.py", "{dataset}", r"LBP"),
    ("benchmarks/textures.py", "{dataset} --fisher", r"Fisher"),
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for seed, hurst in enumerate([(0.1, 0.1), (0.2, 0.5)]):
        (folder / "eurosat" / f"class {seed}").mkdir(parents=True)
        for i, x in enumerate(
            make_fbs((64, 64), hurst, n_samples=12, random_state=seed)
        ):
            path = folder / "eurosat" / f"class {seed}" / f"{i}.png"
            Image.fromarray(reference.to_8_bits(x)).save(path)
    volume = make_fbs((40, 40, 40), 0.4, random_state=0)
    nibabel.Nifti1Image(volume - volume.min(), np.eye(4)).to_filename(folder / "a.nii")
    return {"data": folder, "dataset": folder / "eurosat", "volume": folder / "a.nii"}


def test_every_script_is_run():
    scripts = {path.relative_to(EXAMPLES).as_posix() for path in EXAMPLES.rglob("*.py")}
    modules = {
        f"benchmarks/{name}.py" for name in ("report", "study", "surface_rivals")
    }
    assert {run[0] for run in RUNS} == scripts - modules


@pytest.mark.parametrize(("script", "arguments", "expected"), RUNS)
def test_quick_mode(script, arguments, expected, inputs, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend((EXAMPLES / script).parent)
    argv = [word.format(figures=tmp_path, **inputs) for word in arguments.split()]
    runpy.run_path(str(EXAMPLES / script))["main"](["--quick", *argv])
    pyplot.close("all")
    assert re.search(expected, capsys.readouterr().out)
    assert bool(list(tmp_path.glob("*.png"))) == ("{figures}" in arguments)
