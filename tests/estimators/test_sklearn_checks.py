import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import estimator_checks as checks
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_fbs import (
    AnisotropyEstimator,
    FisherTextureTransformer,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    RoughnessTransformer,
    WaveletLogVarianceTransformer,
    make_fbs,
)

# The checks pass short rows, which are signals with no answer.
short_rows = pytest.mark.filterwarnings(
    "ignore:X of shape .* is read as",
    "ignore::sklearn_fbs.UndefinedEstimateWarning",
)


TRANSFORMERS = [
    AnisotropyEstimator(),
    FisherTextureTransformer(window=20, n_components=2),
    HurstSheetEstimator(),
    HurstSheetEstimator(method="mle"),
    HurstSheetEstimator(model="surface"),
    PyramidTextureTransformer(),
    RoughnessTransformer(wavelengths=(2.5, 5)),
    WaveletLogVarianceTransformer(),
]


@pytest.fixture(params=TRANSFORMERS, ids=repr)
def transformer(request):
    return clone(request.param)


@short_rows
def test_all_estimator_checks_pass(transformer):
    outcomes = checks.check_estimator(transformer, on_fail=None, on_skip=None)
    # scikit-learn itself skips this one unless SCIPY_ARRAY_API is set.
    outcomes = [o for o in outcomes if o["check_name"] != "check_array_api_input"]
    assert [o for o in outcomes if o["status"] != "passed"] == []
    assert len(outcomes) >= 46


@short_rows
@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "check",
    [
        checks.check_dataframe_column_names_consistency,
        checks.check_get_feature_names_out_error,
        checks.check_global_output_transform_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_the_checks_that_scikit_learn_runs_only_on_its_own_classes(transformer, check):
    assert check(type(transformer).__name__, transformer) is None


class OnImages(TransformerMixin, BaseEstimator):
    """Expand each row into an image, so that the checks compare real numbers."""

    n_finite = 0

    def __init__(self, transformer=None):
        self.transformer = transformer

    def _images(self, X, reset):
        X = validate_data(self, X, reset=reset)
        base, *modes = make_fbs((24, 20), 0.3, n_samples=X.shape[1] + 1, random_state=0)
        images = 20 * (
            base
            + sum(
                x[:, None, None] * m
                for x, m in zip(np.tanh(X.T / 4), modes, strict=True)
            )
        )
        images = images.astype(X.dtype)
        images.flags.writeable = X.flags.writeable
        return images

    def _checked(self, features):
        assert np.isfinite(features).all()
        OnImages.n_finite += features.size
        return features

    def fit(self, X, y=None):
        self.transformer_ = clone(self.transformer).fit(self._images(X, reset=True))
        return self

    def fit_transform(self, X, y=None):
        self.transformer_ = clone(self.transformer)
        return self._checked(
            self.transformer_.fit_transform(self._images(X, reset=True))
        )

    def transform(self, X):
        check_is_fitted(self)
        return self._checked(self.transformer_.transform(self._images(X, reset=False)))


@pytest.mark.parametrize(
    ("check", "options"),
    [
        (checks.check_methods_sample_order_invariance, {}),
        (checks.check_methods_subset_invariance, {}),
        (checks.check_fit_idempotent, {}),
        (checks.check_estimators_pickle, {}),
        (checks.check_estimators_pickle, {"readonly_memmap": True}),
        (checks.check_pipeline_consistency, {}),
        (checks.check_estimators_dtypes, {}),
        (checks.check_transformer_preserve_dtypes, {}),
        (checks.check_transformer_general, {}),
        (checks.check_transformer_general, {"readonly_memmap": True}),
    ],
)
def test_the_numerical_checks_on_real_images(transformer, check, options):
    before = OnImages.n_finite
    check("OnImages", OnImages(transformer), **options)
    assert OnImages.n_finite > before
