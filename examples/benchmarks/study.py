"""What the accuracy benchmarks share: damage to images, and summaries of results."""

import numpy as np
from scipy import ndimage

from sklearn_fbs import estimate_hurst


def to_8_bits(image):
    return np.round((image - image.min()) / np.ptp(image) * 255).astype(np.uint8)


def in_disc(image):
    rows, columns = np.indices(image.shape) - (len(image) - 1) / 2
    return np.where(np.hypot(rows, columns) > len(image) / 2, np.nan, image)


def blurred(sigma):
    return lambda image: ndimage.gaussian_filter(image, sigma)


def noisy(sigma):
    rng = np.random.default_rng(0)
    return lambda image: image + sigma * rng.normal(size=image.shape)


class Study:
    """The results for some images, and the figures that summarise them."""

    def __init__(self, images, hurst, **params):
        self.results = [estimate_hurst(image, **params) for image in images]
        self.hurst = hurst
        self.errors = self.column("hurst") - hurst

    def column(self, name):
        return np.array([getattr(result, name) for result in self.results])

    def bias(self):
        return by_axis(self.errors.mean(axis=0), "+.4f")

    def rmse(self):
        return by_axis(np.sqrt(np.mean(self.errors**2, axis=0)), ".4f")

    def stderr(self):
        return by_axis(np.median(self.column("hurst_stderr"), axis=0), ".4f")

    def coverage(self):
        low, high = np.swapaxes([r.confidence_interval() for r in self.results], 0, 1)
        inside = (low < self.hurst) & (self.hurst < high)
        return by_axis(inside.mean(axis=0), ".1%")

    def rejected(self, test="fit_pvalue"):
        pvalues = self.column(test)
        return "n/a" if np.isnan(pvalues).all() else f"{np.mean(pvalues < 0.05):.1%}"


def settings(params):
    return ", ".join(f"`{k}={v!r}`" for k, v in params.items()) or "defaults"


def by_axis(values, style):
    return ", ".join(format(value, style) for value in values)
