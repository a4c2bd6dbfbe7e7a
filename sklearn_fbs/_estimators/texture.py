"""The preset for classifying textures."""

from typing import Any

from .log_variance import WaveletLogVarianceTransformer


def make_texture_transformer(**params: Any) -> WaveletLogVarianceTransformer:
    """Make a `WaveletLogVarianceTransformer` that is set up to classify textures.

    The notes list the preset. Standardise its features before a classifier that
    depends on their scale.

    Parameters
    ----------
    **params
        Arguments of `WaveletLogVarianceTransformer`, which override the preset.

    Returns
    -------
    WaveletLogVarianceTransformer
        An unfitted transformer.

    Notes
    -----
    ``wavelet="db2"``
        A short filter keeps edges and specks sharp, and loses little to the border,
        so it reaches coarser octaves. Only Haar's is shorter, but its coefficients
        cancel exactly on enlarged or JPEG-compressed pictures, which would then
        have no answer.
    ``orders=(0.5, 4)``
        The low order follows a band's typical coefficient, and the high order its
        few largest. Their gap tells sparse edges and spots from an even grain of the
        same variance. Orders in between mostly repeat these two.
    ``marginals=True``
        Ridges and threads that run along an axis vanish from every band that is
        filtered along that axis. The marginal bands keep them.
    ``normalize=True``
        Lighting and exposure scale all bands alike. Contrast becomes the last column,
        and the others do not depend on it.
    ``max_octave="auto"``
        All the octaves that the training images have, but for a last one that rests
        on a single coefficient in the median image or region. Give a number if later
        images may be smaller: one that lacks an octave gets a row of NaN, as its mean
        would not be that of the same bands.

    Examples
    --------
    >>> from sklearn_fbs import make_fbs, make_texture_transformer
    >>> X = make_fbs((64, 64), (0.3, 0.8), n_samples=10, random_state=0)
    >>> make_texture_transformer().fit_transform(X).shape
    (10, 49)
    >>> make_texture_transformer(max_octave=3).fit_transform(X).shape
    (10, 31)
    """
    preset: dict[str, Any] = {
        "wavelet": "db2",
        "orders": (0.5, 4),
        "marginals": True,
        "normalize": True,
        "max_octave": "auto",
    }
    return WaveletLogVarianceTransformer(**(preset | params))
