import errno
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    PyramidTextureTransformer,
    WaveletLogVarianceTransformer,
    make_surface,
    make_texture_transformer,
)

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's file names")


@pytest.mark.parametrize(
    ("options", "estimator"),
    [
        ("", HurstSheetEstimator()),
        ("--jobs 2 --min-octave auto", HurstSheetEstimator(min_octave="auto")),
        (
            "--noise-floor --sampling area",
            HurstSheetEstimator(noise_floor=True, sampling="area"),
        ),
        (
            "--wavelet db2 --min-octave 1,2 --max-octave 3 --method ols",
            HurstSheetEstimator(
                wavelet="db2", min_octave=(1, 2), max_octave=3, method="ols"
            ),
        ),
        ("--model surface", HurstSheetEstimator(model="surface")),
        ("--set pyramid --max-octave 2", PyramidTextureTransformer(max_octave=2)),
        ("--set log-variance", WaveletLogVarianceTransformer()),
        (
            "--set log-variance --orders 1 --marginals --normalize",
            WaveletLogVarianceTransformer(orders=(1,), marginals=True, normalize=True),
        ),
        ("--set texture", make_texture_transformer()),
        (
            "--set texture --orders 0.5,3 --no-normalize",
            make_texture_transformer(orders=(0.5, 3), normalize=False),
        ),
    ],
)
def test_table_is_the_librarys_to_the_last_bit(run, save, options, estimator):
    paths = ["a.npy", "b.npy", "c.npy"]
    for path in paths:
        save(path)
    assert run(f"features {options} -o out.csv", *paths) == (0, "", "")
    table = pd.read_csv("out.csv", dtype=object)
    values = table.iloc[:, 1:-1].astype(float)
    if "--jobs" in options:  # which cuts the samples into other batches
        assert_round_off(values, estimator.fit_transform(paths))
    else:
        np.testing.assert_array_equal(values, estimator.fit_transform(paths))
    assert list(table) == ["path", *estimator.get_feature_names_out(), "error"]
    assert list(table["path"]) == paths
    assert table["error"].isna().all()


def test_channels_and_missing_pixels(run, save):
    image = np.stack([save("a.npy"), save("a.npy")], axis=-1)
    image[0, 0] = np.nan
    save("a.npy", image)
    line = "features a.npy --channel-axis -1 --channels each"
    assert "With --nan-policy omit, NaN" in run(line).err
    (row,) = run(f"{line} --nan-policy omit").rows
    estimator = HurstSheetEstimator(channel_axis=-1, channels="each", nan_policy="omit")
    assert float(row["c1_log2_c"]) == estimator.fit_transform([image])[0, -1]


def test_bad_files_get_rows_and_cost_no_others(run, save):
    good = save("a.npy")
    save("b.npy")
    save("flat.npy", np.ones((64, 64)))
    save("large.npy", np.ones((100, 100)))
    save("signal.npy", good.ravel())
    save("tiny.npy", good[:8, :8])
    Path("empty.png").touch()
    causes = {
        "empty.png": "the file is empty",
        "flat.npy": "flat (constant",
        "gone.png": "No such file or directory",
        "large.npy": "its header claims",
        "signal.npy": "it is 1-D, but other samples are 2-D",
        "tiny.npy": "too small",
    }
    outcome = run("features --max-pixels 5000 a.npy", *causes, "b.npy")
    first, *bad, last = outcome.rows
    assert outcome.status == 1
    assert [first, last] == run("features a.npy b.npy").rows
    for row, (path, cause) in zip(bad, causes.items(), strict=True):
        assert list(row.values())[:-1] == [path, "", "", ""]
        assert row["error"].startswith(cause)
    assert outcome.err == "".join(f"error: {r['path']}: {r['error']}\n" for r in bad)
    assert "raise the limit with --max-pixels" in outcome.err


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--set texture",
        "--set pyramid",
        "--model surface",
        "--min-octave auto",
        "--min-octave 1,1,2",
    ],
)
def test_all_files_bad(run, options):
    outcome = run(f"features a.png b.png {options}")
    assert (outcome.status, outcome.paths) == (1, ["a.png", "b.png"])
    assert {row["error"] for row in outcome.rows} == {"No such file or directory"}


def test_no_file_found(run):
    Path("notes.txt").touch()
    status, _, err = run("features . -o out.csv")
    assert (status, os.listdir()) == (2, ["notes.txt"])
    assert err.startswith("error: No image found in .")


@posix
def test_walk(run, save):
    wanted = ["d/B.NPY", "d/a/z.npy", "d/a.npy", "d/b10.npy", "d/b2.npy"]
    for name in [*wanted[::-1], "d/.x.npy", "d/.git/x.npy", "d/x.dat", "far/x.npy"]:
        save(name)
    os.mkfifo("d/pipe.png")
    os.symlink("..", "d/a/loop")
    os.symlink("../far", "d/linked")
    os.symlink("self.png", "d/self.png")
    outcome = run("features d/x.dat d d/a.npy")
    assert outcome.paths == ["d/x.dat", *wanted, "d/linked/x.npy", "d/self.png"]
    assert outcome.err == f"error: d/self.png: {os.strerror(errno.ELOOP)}\n"


def test_unreadable_folder_gets_a_row(run, save, monkeypatch):
    def listdir(path, real=os.listdir):  # Permissions would not stop root.
        if path == "locked":
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path)

    save("locked/a.npy")
    save("open/a.npy")
    monkeypatch.setattr(os, "listdir", listdir)
    outcome = run("features locked open")
    assert outcome.status == 1
    errors = [row["error"] for row in outcome.rows]
    assert errors == ["the folder cannot be read: Permission denied", ""]


@posix
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((f"{start}1.npy", f"./{start}1.npy") for start in "=+-@ "),
        ("\t=1.npy", '"./\t=1.npy"'),
        ("\r=1.npy", '"./\r=1.npy"'),
        ("a;=1.npy", '"a;=1.npy"'),
        ('a,"b"\n.npy', '"a,""b""\n.npy"'),
        ("é 图.npy", "é 图.npy"),
    ],
)
def test_awkward_names_stay_text_and_still_open(run, save, name, cell):
    save(name, np.random.default_rng(0).standard_normal((64, 64)))
    assert run("features -o out.csv --", name).status == 0
    header = "path,hurst_axis0,hurst_axis1,log2_c,error\n"
    # White noise has negative exponents, which must stay numbers.
    assert Path("out.csv").read_bytes().startswith(f"{header}{cell},-0.".encode())
    assert os.path.samefile(pd.read_csv("out.csv")["path"][0], name)


@posix
def test_undecodable_and_control_characters(run):
    Path(os.fsdecode(b"a\xff\n\x1b.png")).touch()
    outcome = run("features .")
    assert outcome.paths == ["./a\\xff\n\x1b.png"]
    assert outcome.err.startswith(r"error: ./a\xff\n\x1b.png: the file is empty")
    assert outcome.err.count("\n") == 1


def test_a_cause_is_never_a_formula(run, monkeypatch):
    def read_image(*args):
        raise ValueError("=1+1")

    monkeypatch.setattr("sklearn_fbs._samples.reader.read_image", read_image)
    assert run("features a.png").rows[0]["error"] == "'=1+1"


@pytest.fixture
def pictures():
    rng = np.random.default_rng(0)
    Image.fromarray(rng.integers(0, 2**8, (32, 32), "u1")).save("a.png")
    Image.fromarray(rng.integers(0, 2**16, (32, 32), "u2")).save("b.png")


@pytest.mark.usefixtures("pictures")
def test_a_warning_is_one_plain_line(run):
    status, _, err = run("features a.png b.png")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("warning: The files differ in bit depth: 8-bit a.png; 16")


@pytest.mark.usefixtures("pictures")
def test_missing_reader_is_named(run, monkeypatch):
    for module in ("imagecodecs", "PIL", "PIL.Image"):
        monkeypatch.setitem(sys.modules, module, None)
    status, _, err = run("features a.png")
    assert status == 1
    assert "the 'io' extra" in err


def test_bar_needs_a_terminal_and_tqdm(run, save, monkeypatch):
    save("a.npy")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "1/1" in run("features a.npy").err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    status, _, err = run("features a.npy")
    assert (status, err) == (0, "")


@pytest.mark.parametrize("flags", ["--model surface", "--set anisotropy"])
def test_details_name_the_scans_that_are_raw(run, save, flags):
    heights = save("clean.npy", make_surface((128, 128), 0.8, random_state=0))
    save("raw.npy", heights + np.random.default_rng(0).normal(scale=2, size=(128, 1)))
    err = run(f"features clean.npy raw.npy --details {flags}").err
    assert err.startswith("warning: raw.npy: Whole rows are offset")
    assert "clean.npy" not in err


def test_the_chosen_sampling_is_named(run, save):
    save("a.npy", make_surface((128, 128), 0.3, random_state=0))
    status, _, err = run("features a.npy --model surface --sampling auto")
    assert (status, err) == (0, "note: --sampling auto chose point.\n")


def test_terrain_with_no_model_gets_one_line_that_names_the_surface(run, save):
    for seed in range(3):
        save(f"terrain/{seed}.npy", make_surface((128, 128), 0.8, random_state=seed))
    status, _, err = run("features terrain")
    assert (status, err.count("\n")) == (0, 1)
    assert "--model surface" in err
    assert run("features terrain --model sheet").err == ""
