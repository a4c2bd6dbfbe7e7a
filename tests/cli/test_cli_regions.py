from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    estimate_hurst,
    extract_regions,
    make_surface,
    make_texture_transformer,
)
from sklearn_fbs._samples import arrays

LABELS = np.repeat([[1], [5]], 32, axis=0) * (np.arange(64) > 3)


def numbers(rows, names):
    return [[float(row[name]) for name in names] for row in rows]


@pytest.mark.parametrize(
    ("options", "make"),
    [("--jobs 2", HurstSheetEstimator), ("--set texture", make_texture_transformer)],
)
def test_a_row_for_each_image_and_region(run, save, options, make, monkeypatch):
    images = [save("d/a.npy"), save("d/b.npy"), save("d/c.npy")]
    save("d/labels.npy", LABELS)
    reads, read_image = Counter(), arrays.read_image

    def spy(path, *args, **kwargs):
        reads[path] += 1
        return read_image(path, *args, **kwargs)

    monkeypatch.setattr(arrays, "read_image", spy)
    outcome = run(f"features d --regions d/labels.npy {options}")
    assert (outcome.status, outcome.err) == (0, "")
    assert [(row["path"], row["region"]) for row in outcome.rows] == [
        (f"d/{name}.npy", region) for name in "abc" for region in "15"
    ]
    assert {reads[path] for path in outcome.paths} == {1}
    transformer = make(nan_policy="omit")
    crops = [c for image in images for c in extract_regions(image, LABELS).values()]
    expected = transformer.fit_transform(crops).tolist()
    names = transformer.get_feature_names_out()
    assert list(outcome.rows[0]) == ["path", "region", *names, "error"]
    assert_round_off(numbers(outcome.rows, names), expected)


def test_a_folder_of_labels_is_matched_by_name(run, save):
    for name in "a", "p1/b", "p2/b", "p3/b", "blank", "empty", "small", "twice":
        save(f"images/{name}.npy")
    save("labels/p1/b.npy", LABELS == 1)
    save("labels/p2/b.npy", 2.0 * (LABELS == 1))
    save("labels/blank.npy", 0 * LABELS)
    save("labels/small.npy", LABELS[:40])
    Path("labels/empty.npy").touch()
    for name in "a.png", "twice.png", "twice.tif":
        Image.fromarray(np.uint8(255 * (LABELS > 0))).save(f"labels/{name}")
    outcome = run("features images gone.npy --regions labels")
    expected = [
        ("255", ""),
        ("", "'labels/blank.npy' cannot be used: it has no region"),
        ("", "'labels/empty.npy' cannot be used: the file is empty"),
        ("1", ""),
        ("2", ""),
        ("", "'labels' has no label file for it"),
        ("", "shape (40, 64), but the image has shape (64, 64)"),
        ("", "may be labels/twice.png or labels/twice.tif"),
        ("", "No such file"),
    ]
    assert (outcome.status, outcome.err.count("\n")) == (1, 6)
    for row, (region, cause) in zip(outcome.rows, expected, strict=True):
        assert (row["region"], bool(row["log2_c"])) == (region, not cause)
        assert cause in row["error"]


def test_a_missing_label_file_gives_error_rows(run, save):
    save("a.npy")
    (row,) = run("features a.npy --regions gone.png --details").rows
    assert "'gone.png' cannot be used: No such file" in row["error"]


def test_a_label_file_is_never_overwritten(run, save):
    save("a.npy")
    save("labels", LABELS)
    assert "also an input" in run("features a.npy --regions labels -o labels").err


def test_a_small_region_is_told_what_would_work(run, save):
    save("a.npy")
    labels = np.pad(np.tri(22, dtype=int), (0, 42))
    save("labels.npy", labels)
    outcome = run("features a.npy --regions labels.npy --details")
    assert outcome.err.startswith("error: a.npy, region 1: ")
    assert "--wavelet db2" in outcome.err
    assert "octave " not in outcome.err
    assert outcome.rows[0]["n_pixels"] == str(labels.sum())
    assert run("features a.npy --regions labels.npy --wavelet db2").status == 0


def test_details(run, save):
    image = save("a.npy")
    image[:9, :9] = -3.4e38
    save("a.npy", image)
    line = "features a.npy --missing-values -3.4e38 --nan-policy omit"
    (plain,), (row,) = run(line).rows, run(f"{line} --details").rows
    added = ["hurst_stderr_axis0", "hurst_stderr_axis1", "fit_pvalue", "n_pixels"]
    assert list(row) == [*list(plain)[:-1], *added, "error"]
    features = list(plain)[1:-1]
    assert_round_off(numbers([row], features), numbers([plain], features))
    result = estimate_hurst(np.ma.masked_equal(image, -3.4e38), nan_policy="omit")
    expected = [*result.hurst_stderr, result.fit_pvalue, 4015]
    assert_round_off(numbers([row], added), [expected])


def test_details_of_each_channel_of_each_region(run, save):
    channels = np.array([save("a.npy") for _ in range(5)])
    save("a.npy", channels)
    save("labels.npy", LABELS)
    line = "features a.npy --regions labels.npy --channel-axis 0 --channels each"
    row = run(f"{line} --details").rows[1]
    plain = run(line).rows[1]
    features = list(plain)[2:-1]
    assert row["region"] == plain["region"]
    assert_round_off(numbers([row], features), numbers([plain], features))
    result = estimate_hurst(channels[3, 32:, 4:])
    assert_round_off(float(row["c3_hurst_stderr_axis1"]), result.hurst_stderr[1])


def test_details_warn_where_their_errors_do_not_hold(run, save):
    save("a.npy", make_surface((64, 64), 0.8, random_state=0))
    outcome = run("features a.npy --details --model surface --wavelet haar")
    assert outcome.status == 0
    assert outcome.err.startswith("warning: a.npy: This wavelet has too few")
