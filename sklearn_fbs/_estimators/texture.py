"""The preset for classifying textures."""

from typing import Any

from .log_variance import WaveletLogVarianceTransformer


def make_texture_transformer(**params: Any) -> WaveletLogVarianceTransformer:
    """Make a `WaveletLogVarianceTransformer` that is set up to classify textures.

    Parameters
    ----------
    **params
        Arguments of `WaveletLogVarianceTransformer`, which override the preset.

    Returns
    -------
    WaveletLogVarianceTransformer
        An unfitted transformer.

    Examples
    --------
    >>> from sklearn_fbs import make_texture_transformer
    >>> make_texture_transformer(n_jobs=2).marginals
    True
    """
    preset: dict[str, Any] = {
        "orders": (0.5, 1, 2),
        "marginals": True,
        "normalize": True,
    }
    return WaveletLogVarianceTransformer(**(preset | params))
