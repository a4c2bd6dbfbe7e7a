import pickle
import warnings
from itertools import product

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    WaveletLogVarianceTransformer,
    make_fbs,
)

Hurst, Table = HurstSheetEstimator, WaveletLogVarianceTransformer

SHARED = [
    ("wavelet", "db2"),
    ("min_octave", 2),
    ("min_octave", (1, 2)),
    ("max_octave", [3, 2]),
]
CHANGES = [
    *[(cls, *change) for cls in (Hurst, Table) for change in SHARED],
    (Hurst, "method", "ols"),
    (Hurst, "sampling", "area"),
    (Hurst, "sampling", "continuous"),
    (Hurst, "noise_floor", True),
    (Table, "orders", (1,)),
    (Table, "marginals", True),
    (Table, "normalize", True),
]


@pytest.mark.parametrize(("cls", "name", "value"), CHANGES)
def test_set_params_takes_effect_and_survives_copies(sheets, cls, name, value):
    transformer = cls()
    default = transformer.fit_transform(sheets)
    changed = transformer.set_params(**{name: value}).fit_transform(sheets)
    assert not np.array_equal(changed, default)
    assert_round_off(cls(**{name: value}).fit(sheets).transform(sheets), changed)
    assert_round_off(clone(transformer).fit_transform(sheets), changed)
    assert_round_off(pickle.loads(pickle.dumps(transformer)).transform(sheets), changed)
    assert len(transformer.get_feature_names_out()) == changed.shape[1]


def test_set_params_takes_effect_on_how_input_is_read(Transformer, sheets):
    transformer = Transformer().fit(sheets)
    rows = sheets.reshape(2, -1)
    transformer.set_params(image_shape=(3, 64, 64), channel_axis=0, channels="each")
    each = Transformer(channel_axis=0, channels="each")
    expected = each.fit_transform(sheets.reshape(2, 3, 64, 64))
    assert_round_off(transformer.fit_transform(rows), expected)
    rows[0, 0] = np.nan
    assert np.isfinite(
        transformer.set_params(nan_policy="omit").fit_transform(rows)
    ).all()


def test_every_argument_refuses_nonsense_by_name(Transformer, sheets):
    for name, value in product(
        Transformer().get_params(), ["nonsense", 1.5, [], [[1]]]
    ):
        if value != 1.5 or name not in ("missing_values", "spacing", "angle"):
            with pytest.raises(ValueError, match=f"^{name}"):
                Transformer(**{name: value}).fit(sheets)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_octave": 6}, r"min_octave=6.*stop at octave 3.*min_octave <= [23] "),
        ({"max_octave": (3, 4)}, r"\(64, 64\) stop at octave 3.*max_octave <= 3"),
        ({"min_octave": (1, 1, 1)}, "min_octave.*3 values.*a sequence of 2"),
        ({"max_octave": (2,)}, "max_octave.*1 values.*a sequence of 2"),
        ({"min_octave": 3, "max_octave": 2}, "max_octave of at least [34]"),
        ({"min_octave": 0}, "from 1 to 40"),
        ({"min_octave": True}, "from 1 to 40"),
        ({"max_octave": 10**30}, "max_octave"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_impossible_settings_say_what_would_work(
    WaveletTransformer, sheets, params, message
):
    with pytest.raises(ValueError, match=message):
        WaveletTransformer(**params).fit(sheets)


@pytest.mark.parametrize(
    ("transformer", "message"),
    [
        (Hurst(min_octave=3), "min_octave <= 2"),
        (Hurst(max_octave=1), "max_octave of at least 2"),
        (Hurst(noise_floor=True, method="ols"), "noise_floor=True needs method='gls'"),
        (Hurst(precomputed=True), "precomputed=True needs image_shape"),
        (
            Hurst(precomputed=True, image_shape=(64, 64), nan_policy="omit"),
            "precomputed=True cannot be combined with nan_policy",
        ),
        *[
            (Table(orders=q), "orders")
            for q in [(0,), (-1,), (2, 2.0), (np.nan,), (99,)]
        ],
    ],
)
def test_combinations_that_are_refused(sheets, transformer, message):
    with pytest.raises(ValueError, match=message):
        transformer.fit(sheets)


@pytest.mark.filterwarnings("ignore:min_octave='auto' found no")
@pytest.mark.parametrize("shape", [(2000,), (80, 90), (40, 36, 38)], ids=str)
def test_the_other_combinations_work(shape):
    X = make_fbs(shape, 0.5, n_samples=2, random_state=0)
    X[(0,) * X.ndim] = np.nan
    for sampling, fit, first in product(
        ["point", "area", "continuous"],
        [{}, {"method": "ols"}, {"noise_floor": True}],
        [1, 2, "auto"],
    ):
        estimator = Hurst(sampling=sampling, min_octave=first, nan_policy="omit", **fit)
        features = estimator.fit_transform(list(X))
        results = estimator.estimate(list(X))
        rows = [[*r.hurst, r.log2_c] for r in results]
        assert_round_off(rows, features, iterated="noise_floor" in fit)
        assert all(np.linalg.eigvalsh(r.covariance).min() > 0 for r in results)
        assert np.isfinite([*estimator.hurst_, *estimator.hurst_stderr_]).all()


def test_a_bound_that_only_some_images_miss_costs_only_their_rows(
    WaveletTransformer, sheets
):
    with pytest.warns(UndefinedEstimateWarning, match="sample 1: too small.*36 x 36"):
        features = WaveletTransformer(max_octave=3).fit_transform(
            [sheets[0], sheets[1, :30]]
        )
    assert np.isnan(features).any(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("params", [{"channels": "all"}, {"image_shape": (8, 8)}])
def test_a_failed_fit_leaves_no_stale_state(Transformer, sheets, params):
    transformer = Transformer().fit(sheets).set_params(**params)
    with pytest.raises(ValueError, match=next(iter(params))):
        transformer.fit(sheets)
    with pytest.raises(NotFittedError):
        transformer.transform(sheets)


def test_no_fitted_attribute_depends_on_the_order_of_the_samples(Transformer, sheets):
    X = [np.ones((64, 64)), sheets[0, :50], *sheets[1:], sheets[0, :, :40] * 3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UndefinedEstimateWarning)
        one, other = Transformer().fit(X), Transformer().fit(X[::-1])
    for name, value in vars(one).items():
        if name.endswith("_") and not name.startswith("_") and name != "sampling_":
            assert_round_off(getattr(other, name), value)
    assert_round_off(one.transform(sheets), other.transform(sheets))
