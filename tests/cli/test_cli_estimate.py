import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from generators import blurred
from tolerances import assert_round_off

from sklearn_fbs import estimate_hurst, make_surface


def parse(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(name))


def test_text(run, save):
    expected = repr(estimate_hurst(save("a.npy"), wavelet="db2"))
    text = expected.replace("HurstResult", "a.npy") + "\n"
    assert run("estimate a.npy --wavelet db2") == (0, text, "")
    assert "95% interval" in text
    assert "fit test" in text


def test_a_rejected_sheet_is_told_the_flag_for_surfaces(run, save):
    surface = save("a.npy", make_surface((128, 128), 0.8, random_state=0))
    assert "use --model surface" in " ".join(run("estimate a.npy").out.split())
    assert (
        "use --model surface" in parse(run("estimate a.npy --json").out)["caveats"][0]
    )
    record = parse(run("estimate a.npy --json --model surface").out)
    assert_round_off(record["hurst"], estimate_hurst(surface, model="surface").hurst)


def test_json(run, save):
    result = estimate_hurst(save("a.npy"), noise_floor=True)
    low, high = result.confidence_interval()
    assert parse(run("estimate a.npy --json --noise-floor").out) == {
        "path": "a.npy",
        "hurst": result.hurst.tolist(),
        "hurst_stderr": result.hurst_stderr.tolist(),
        "confidence_level": 0.95,
        "confidence_interval": {"low": low.tolist(), "high": high.tolist()},
        "common_hurst": result.common_hurst,
        "common_hurst_stderr": result.common_hurst_stderr,
        "sampling": "point",
        "resolution": None,
        "log2_c": result.log2_c,
        "noise_variance": result.noise_variance,
        "fit_pvalue": result.fit_pvalue,
        "equal_hurst_pvalue": result.equal_hurst_pvalue,
        "octaves": [[1, 2, 3], [1, 2, 3]],
        "amplitude": None,
        "wavelengths": [[2, 16], [2, 16]],
        "angles": None,
        "caveats": [],
    }


def test_json_of_a_signal_has_nulls(run, save):
    save("a.npy", np.random.default_rng(0).standard_normal(4096).cumsum())
    record = parse(run("estimate a.npy --json").out)
    assert record["hurst"] == pytest.approx([0.5], abs=0.05)
    assert record["equal_hurst_pvalue"] is record["noise_variance"] is None


def test_each_channel_even_if_one_is_flat(run, save):
    sheet = save("a.npy")
    save("a.npy", np.stack([0 * sheet, sheet]))
    line = "estimate a.npy --channel-axis 0 --channels each"
    status, out, _ = run(f"{line} --json")
    flat, rough = parse(out)
    assert (status, flat["hurst"]) == (1, [None, None])
    assert rough["hurst"] == pytest.approx(estimate_hurst(sheet).hurst)
    assert run(line).out.startswith("a.npy, channel 1\n")


@pytest.mark.parametrize(("name", "cause"), [("flat.npy", "flat"), ("x", "No such")])
def test_no_answer(run, save, name, cause):
    save("flat.npy", np.ones((32, 32)))
    status, out, err = run("estimate --plot p.png", name)
    assert (status, out, os.listdir()) == (1, "", ["flat.npy"])
    assert err.startswith(f"error: {name}: {cause}")
    assert err.count("\n") == 1


@pytest.mark.parametrize(("name", "start"), [("p.PNG", b"\x89PNG"), ("p.pdf", b"%PDF")])
def test_plot(run, save, name, start):
    save("a.npy")
    assert run("estimate a.npy --plot", name) == run("estimate a.npy")
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.usefixtures("no_work")
def test_plot_is_checked_before_the_work(run, save, monkeypatch):
    save("a.png")
    assert "also an input" in run("estimate a.png --plot ./a.png").err
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, err = run("estimate a.png --plot p.png")
    assert status == 2
    assert err.startswith("error: --plot needs the 'plot' extra")


def test_the_command_names_a_sampling_that_fits_and_reports_its_width(run, save):
    save("a.npy", blurred((128, 128), 0.5, 1, 0, sigma=1)[0])
    as_points = " ".join(run("estimate a.npy --model surface").out.split())
    assert "The fit test accepts --sampling blurred" in as_points
    command = "estimate a.npy --model surface --sampling auto --spacing 3 --unit um"
    record = parse(run(f"{command} --json").out)
    assert record["sampling"] == "blurred"
    assert record["resolution"] == pytest.approx(3, rel=0.1)
    assert abs(record["common_hurst"] - 0.5) < 3 * record["common_hurst_stderr"]
    assert run(f"{command} --plot a.png").out.count("blurred by") == 1
    assert Path("a.png").stat().st_size > 0
