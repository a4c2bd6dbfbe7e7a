import re

import pytest

from sklearn_fbs import __version__
from sklearn_fbs._compiled import describe_kernels

SHARED = """-h --help --max-pixels --wavelet --min-octave --max-octave --channel-axis
    --channels --nan-policy --missing-values --model --method --sampling
    --noise-floor --spacing --unit --wavelengths --angle"""
FEATURES = """-o --output --set --jobs --orders --marginals --no-marginals --normalize
    --no-normalize --details --frame"""


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("", "-h --help --version"),
        ("estimate", f"{SHARED} --json --plot"),
        ("features", f"{SHARED} {FEATURES} --regions"),
        ("map", f"{SHARED} {FEATURES} --window --step --min-valid"),
    ],
)
def test_flags_are_pinned(run, command, flags):
    status, out, _ = run(f"{command} --help")
    assert status == 0
    assert "examples:\n  sklearn-fbs " in out[:300]
    listed = re.findall(r"(?:^  |, )(--?[a-z][a-z-]*)", out, re.MULTILINE)
    assert set(listed) == set(flags.split())


def test_version_says_which_kernels_run(run):
    expected = f"sklearn-fbs {__version__} (kernels: {describe_kernels()})\n"
    assert run("--version") == (0, expected, "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: command"),
        ("features a.npy --wave db2", "unrecognized arguments: --wave"),
        ("estimate a.npy --js", "unrecognized arguments: --js"),
        ("estimate a.npy --orders 1", "unrecognized arguments: --orders"),
        ("features a.npy --orders 1", "--set hurst does not take --orders."),
        ("features a.npy --no-marginals", "--set hurst does not take --marginals."),
        ("features a.npy --set texture --noise-floor", "not take --noise-floor."),
        ("features a.npy --set texture --min-octave auto", "--min-octave must be"),
        ("features a.npy --set texture --orders 1,x", "--orders: expected numbers"),
        ("features a.npy --min-octave 1.5", "--min-octave: expected an integer"),
        ("features a.npy --set texture --details", "not take --details."),
        ("features a.npy --regions b.npy --nan-policy raise", "cannot take --nan"),
        ("features a.npy --missing-values none", "expected a number"),
        ("features a.npy --set pyramid --wavelet db2", "not take --wavelet."),
        ("features a.npy --set pyramid --model surface", "not take --model."),
        ("features a.npy --jobs 0", "--jobs must be"),
        ("features a.npy --max-pixels 0", "--max-pixels must be"),
        ("features a.npy --wavelet nope", "nope"),
        ("features a.npy --min-octave 3 --max-octave 2,4", "--max-octave 2,4 leave"),
        ("estimate a.npy --noise-floor --method ols", "floor needs --method gls"),
        ("estimate a.npy --plot a.txt", "must end in .png, .pdf or .svg"),
        ("estimate a.npy --plot a.png --channels each", "--channels each"),
        ("estimate .", "is a folder"),
    ],
)
@pytest.mark.usefixtures("no_work")
def test_wrong_options_are_refused_before_the_work(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("bounds", "message"),
    [("9", "stop at octave 3"), ("2,2,2", "the images have 2 axes")],
)
def test_bounds_that_no_image_can_supply(run, save, bounds, message):
    save("a.npy")
    status, out, err = run("features a.npy --max-octave", bounds)
    assert (status, out) == (2, "")
    assert message in err


def test_a_path_that_reads_like_a_setting_is_left_alone(run):
    status, _, err = run("features a.npy -o", "gone/a min_octave=3 {0}.csv")
    assert status == 2
    assert "'gone/a min_octave=3 {0}.csv'" in err
