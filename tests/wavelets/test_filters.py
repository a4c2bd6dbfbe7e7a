import numpy as np
import pytest
import pywt
from numpy.testing import assert_array_equal

from sklearn_fbs._wavelets import filter_bank

ORTHOGONAL = [
    name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)
]


def test_every_orthogonal_family_is_accepted():
    for name in ORTHOGONAL:
        expected = pywt.Wavelet(name).vanishing_moments_psi
        assert filter_bank(name).vanishing_moments >= min(expected, 10), name


@pytest.mark.parametrize("name", ["haar", "db2", "db3", "sym5", "coif1"])
def test_vanishing_moments_are_not_overcounted(name):
    assert (
        filter_bank(name).vanishing_moments == pywt.Wavelet(name).vanishing_moments_psi
    )


@pytest.mark.parametrize(
    ("wavelet", "reason"),
    [
        ("dmey", "no true vanishing moments"),
        ("bior2.2", "not orthogonal"),
        ("rbio3.1", "not orthogonal"),
        ("morl", "not a discrete wavelet"),
        ("db99", "not a discrete wavelet"),
        ("", "not a discrete wavelet"),
        (3, "must be a name"),
    ],
)
def test_other_wavelets_are_refused_with_the_reason(
    WaveletTransformer, sheets, wavelet, reason
):
    with pytest.raises(ValueError, match=f"wavelet.*{reason}.*db3"):
        WaveletTransformer(wavelet=wavelet).fit(sheets)


def test_a_wavelet_object_works_like_its_name(WaveletTransformer, sheets):
    assert_array_equal(
        WaveletTransformer(wavelet=pywt.Wavelet("sym4")).fit_transform(sheets),
        WaveletTransformer(wavelet="sym4").fit_transform(sheets),
    )


def test_counts():
    bank = filter_bank("db3")
    expected = (254, 125, 60, 28, 12, 4)
    assert bank.counts(512) == expected
    assert_array_equal(bank.count_table(np.array([512]), np.arange(1, 7)), [expected])
    for octave in range(1, 6):
        shortest = bank.min_length(octave)
        assert len(bank.counts(shortest)) == octave > len(bank.counts(shortest - 1))
