"""The choice of a sampling by the fit test, and errors that allow for that choice.

A *sampling* is a way in which a surface became pixels. A *rival* is a sampling that was
not chosen, but that fits too nearly as well to be ruled out.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from .._typing import Floats
from .bands import Data, outer
from .fit import FitTest, Inference
from .inference import TEST_LEVEL

Rivals = tuple[tuple[str, float], ...]
"""Samplings that were not chosen, each with its odds against the one that was."""

_MAX_TESTED = 256  # images, which is plenty for a median
# A width must explain more than chance would, at the level of two standard errors.
_WIDTH_LEVEL = chdtrc(1, 4.0)
_LEAST_ODDS = 0.005  # below which a rival hardly widens an interval


class Choice(NamedTuple):
    """The settings that were chosen for some images, and how well they fit."""

    min_octave: Any
    sampling: str
    rivals: Rivals
    pvalue: float
    """The median p-value of the fit test, or NaN if there was nothing to test."""

    @property
    def accepted(self) -> bool:
        """Return whether the fit test rejects no more than half of the images."""
        return not self.pvalue < TEST_LEVEL


def representatives(groups: Sequence[Data]) -> tuple[list[Data], int]:
    """Return the bands of enough images to test, and how many each stands for.

    They are spread evenly over the images' contrast, so the order of the samples does
    not decide which are taken.
    """
    sizes = [len(bands) for bands in groups]
    step = sum(sizes) // _MAX_TESTED + 1
    if step == 1:
        return list(groups), 1
    order = np.concatenate([bands.reference for bands in groups]).argsort()
    taken = np.zeros(len(order), bool)
    taken[order[step // 2 :: step]] = True
    marks = np.split(taken, np.cumsum(sizes[:-1]))
    chosen = [
        bands[is_taken]
        for bands, is_taken in zip(groups, marks, strict=True)
        if is_taken.any()
    ]
    return chosen, step


def choose_sampling(
    min_octave: Any, tests: Mapping[str, FitTest], n_lost: int
) -> Choice:
    """Return the sampling with the least score, of those that the fit test accepts.

    If it accepts none, those compete whose exponents are positive, as a wide blur with
    a negative exponent can mimic any hump in a spectrum. `tests` are of the same
    images, and `n_lost` more count as rejected.

    A rival whose score is higher by D has the odds exp(-D / 3). The likelihood ratio,
    exp(-D / 2), would leave many a rival that is not ruled out beyond the reach of a
    95% interval.
    """
    pvalues = {name: _median_pvalue(test, n_lost) for name, test in tests.items()}
    scores = _scores(tests)
    accepted = [name for name in tests if not pvalues[name] < TEST_LEVEL]
    plausible = [name for name in tests if np.median(tests[name].mean_hurst) > 0]
    best = min(accepted or plausible or tests, key=scores.__getitem__)
    rivals = []
    for name in tests if accepted else plausible:
        odds = math.exp(-max(scores[name] - scores[best], 0) / 3)
        if name != best and odds >= _LEAST_ODDS:
            rivals.append((name, odds))
    return Choice(min_octave, best, tuple(rivals), pvalues[best])


def _median_pvalue(test: FitTest, n_lost: int) -> float:
    """Return the median p-value of the images, or NaN if none could be tested.

    `n_lost` further images could not be fitted, and each counts with a p-value of 0.
    """
    pvalues = np.concatenate([np.zeros(n_lost), test.pvalue])
    return math.nan if np.isnan(pvalues).all() else float(np.nanmedian(pvalues))


def _scores(tests: Mapping[str, FitTest]) -> dict[str, float]:
    """Return each sampling's deviance over all images, plus a charge for its widths.

    With a covariance that has m degrees of freedom, a chi-square Q is the deviance
    m ln(1 + Q / m), so one image that nothing fits cannot outvote the rest. The charge
    is what fitted widths would explain by chance: 4 for one, and towards 1 apiece for
    many. A sampling's usual width is free of charge, and any other then costs 1 more.

    `tests` holds, by the name of each sampling, its fit test on the same images. The
    lowest score is the best.
    """
    degrees = np.min([test.degrees for test in tests.values()], axis=0).clip(max=1e9)
    charge = float(chdtri(len(degrees), _WIDTH_LEVEL))

    def deviance(chi_square: Floats) -> float:
        """Return the sum of the images' deviances."""
        return float(np.sum(degrees * np.log1p(chi_square / degrees)))

    scores = {}
    for name, test in tests.items():
        score = deviance(test.chi_square) + charge
        if test.fixed_chi_square is not None:
            score = min(score + 1, deviance(test.fixed_chi_square))
        # Round-off must not decide between samplings that all fit exactly.
        scores[name] = round(score, 6)
    return scores


def allow_for_rivals(
    chosen: Inference, rivals: Sequence[tuple[Inference, float]]
) -> Inference:
    """Widen the errors of the `chosen` fit, given each rival's fit and odds.

    The estimates stay as they are. Their covariance becomes their mean squared error
    over the samplings k, with weights w in proportion to the odds:

        sum of w_k (C_k + d_k d_k'),

    where C_k is that sampling's covariance, and d_k its estimates less those chosen.
    """
    total, covariance = 1.0, chosen.covariance
    for rival, odds in rivals:
        shift = rival.estimates - chosen.estimates
        covariance = covariance + odds * (rival.covariance + outer(shift))
        total += odds
    covariance = covariance / total
    ratios = chosen.covariance.diagonal(0, 1, 2) / covariance.diagonal(0, 1, 2)
    scores = chosen.scores * np.sqrt(ratios[:, :-1, None])
    return chosen._replace(covariance=covariance, scores=scores)
