import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import pywt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter
from scipy.special import digamma, polygamma

from sklearn_fbs import (
    LogscaleDisplay,
    UndefinedEstimateWarning,
    estimate_hurst,
    make_fbs,
    make_surface,
)

HURST = (0.3, 0.7)


@pytest.fixture(autouse=True)
def _no_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def sheet():
    return make_fbs((256, 160), HURST, random_state=0)


def draw(image, n_panels=1, **params):
    return LogscaleDisplay.from_image(image, ax=Figure().subplots(n_panels), **params)


def points(display, axis):
    return np.asarray(display.errorbars_[axis].lines[0].get_ydata(), float)


def error_bars(display, axis):
    segments = display.errorbars_[axis].lines[2][0].get_segments()
    return np.array([np.ptp(segment[:, 1]) / 2 for segment in segments])


def details(array, axis):
    """The db3 coefficients of each octave that are clear of the border."""
    while array.shape[axis] >= 6:
        clear = np.arange(2, array.shape[axis] // 2)
        array, detail = (c.take(clear, axis) for c in pywt.dwt(array, "db3", axis=axis))
        yield detail


def log_variances(image):
    bands = (details(rows, 1) for rows in details(image, 0))
    return np.log2([[np.mean(band**2) for band in row] for row in bands])


def theory(length, hurst):
    """Each octave's variance and degrees of freedom, from the dense covariance."""
    kernel = -toeplitz(np.arange(length) ** (2 * hurst)) / 2
    covariances = [rows @ kernel @ rows.T for rows in details(np.eye(length), 0)]
    return np.transpose([(c[0, 0], c.trace() ** 2 / np.sum(c**2)) for c in covariances])


def log_stderr(degrees):
    return np.sqrt(polygamma(1, degrees / 2)) / np.log(2)


def test_a_signal_shows_its_log_variances_with_chi_square_errors():
    signal = make_fbs(600, 0.5, random_state=0)
    display = draw(signal, 2, min_octave=2, max_octave=5)
    measured = np.log2([np.mean(octave**2) for octave in details(signal, 0)])
    variance, degrees = theory(600, display.result.hurst[0])
    assert_allclose(points(display, 0), measured)
    assert_allclose(error_bars(display, 0), 2 * log_stderr(degrees), rtol=0.01)

    octaves, model = display.lines_[0].get_data()
    expected = np.log2(variance / degrees) + digamma(degrees / 2) / np.log(2)
    assert_array_equal(octaves, [1, 2, 3, 4, 5, 6])
    assert_allclose(np.diff(model), np.diff(expected), atol=0.01)
    residuals = (measured - model) / log_stderr(degrees)
    assert_allclose(display.residual_lines_[0].get_ydata(), residuals, rtol=0.01)


def test_curves_average_the_fitted_octaves_of_the_other_axis(sheet):
    display = draw(sheet, min_octave=(2, 1), max_octave=(4, 2))
    degrees = np.outer(theory(256, HURST[0])[1], theory(160, HURST[1])[1])
    table, weights = log_variances(sheet), log_stderr(degrees) ** -2
    for axis, fitted in enumerate([np.s_[:, :2], np.s_[1:4]]):
        mean, total = np.average(table[fitted], 1 - axis, weights[fitted], True)
        assert_allclose(points(display, axis), mean, atol=0.03)
        assert_allclose(error_bars(display, axis), 2 / np.sqrt(total), rtol=0.02)


def test_the_fitted_range_is_marked(sheet):
    display = draw(sheet, 3, min_octave=(2, 1), max_octave=(4, 2))
    filled, labels = display.ax_.get_legend_handles_labels()
    assert [list(line.get_xdata()) for line in filled] == [[2, 3, 4], [1, 2]]
    assert_array_equal(filled[0].get_ydata(), points(display, 0)[1:4])
    assert labels[0] == f"axis 0: H = {display.result.hurst[0]:.3f}, octaves 2-4"
    (outline,) = display.axes_[2].patches
    assert_array_equal(outline.get_path().get_extents(), [[0.5, 1.5], [2.5, 4.5]])


@pytest.mark.parametrize(
    ("shape", "hurst"),
    [((20000,), (0.6,)), ((256, 160), HURST), ((64, 70, 80), (0.2, 0.5, 0.8))],
)
def test_a_new_figure_shows_the_true_slopes(shape, hurst):
    display = LogscaleDisplay.from_image(make_fbs(shape, hurst, random_state=1))
    display.figure_.canvas.draw()
    assert len(display.axes_) == (3 if len(shape) == 2 else 2)
    assert (display.residual_image_ is not None) == (len(shape) == 2)
    assert "not rejected" in display.ax_.get_title()
    for axis, exponent in enumerate(hurst):
        slopes = np.diff(display.lines_[axis].get_ydata())[:2]
        assert_allclose(slopes, np.diff(np.log2(theory(64, exponent)[0])), atol=0.05)
        assert np.abs(display.residual_lines_[axis].get_ydata()).max() < 3


def test_a_misfit_too_small_for_the_diagram_stands_out_in_the_residuals():
    sheet = make_fbs((512, 512), HURST, random_state=0)
    display = draw(gaussian_filter(sheet, (0.45, 0)), 2)
    assert display.ax_.get_title() == "Sheet model rejected (p < 0.001)"
    misfit = points(display, 0) - display.lines_[0].get_ydata()
    assert np.abs(misfit[:3]).max() < 0.03 * np.ptp(display.ax_.get_ylim())
    blurred, sharp = (np.abs(line.get_ydata()) for line in display.residual_lines_)
    assert sharp.max() < 3 < 5 < blurred.max() < display.axes_[1].get_ylim()[1]


def test_the_table_puts_a_stray_band_in_its_place(sheet):
    y, x = np.indices(sheet.shape)
    # This ripple has a period of 2 down the image, and of about 11 across it.
    ripple = 0.5 * (-1.0) ** y * np.sin(2 * np.pi * x / 11.3)
    image = draw((sheet + ripple)[:, :128], 3, min_octave=2).residual_image_
    residuals = image.get_array()
    assert np.unravel_index(residuals.argmax(), residuals.shape) == (0, 2)
    assert np.abs(residuals[1:, 1:]).max() < 3
    assert (image.origin, list(image.get_extent())) == ("lower", [0.5, 4.5, 0.5, 5.5])


def test_the_model_levels_off_at_the_noise_floor(sheet):
    noisy = sheet + np.random.default_rng(1).normal(scale=2, size=sheet.shape)
    display = draw(noisy, 2, noise_floor=True)
    assert display.lines_[1].get_ydata()[0] == pytest.approx(np.log2(4), abs=0.15)
    assert np.abs(display.residual_lines_[1].get_ydata()).max() < 3


def test_bands_that_a_mask_empties_do_not_bend_the_curves():
    sheet = make_fbs((512, 512), (0.5, 0.8), random_state=0)
    y, x = np.indices(sheet.shape)
    # A cross has room for long supports along either axis, but not along both.
    cross = (abs(y - 256) < 10) | (abs(x - 256) < 10)
    display = draw(np.ma.array(sheet, mask=~cross), 3, nan_policy="omit")
    empty = display.residual_image_.get_array().mask
    assert empty[2:, 2:].all()
    assert not empty[0].any()
    for axis, slope in enumerate([2.0, 2.6]):
        assert_allclose(np.diff(display.lines_[axis].get_ydata())[2:4], slope, atol=0.1)
        assert np.abs(display.residual_lines_[axis].get_ydata()).max() < 3


def test_an_octave_that_a_mask_empties_is_left_out(sheet):
    strip = np.where(np.arange(256)[:, None] < 40, sheet, np.nan)
    display = draw(strip, 3, nan_policy="omit")
    display.figure_.draw_without_rendering()
    for curve in points(display, 0), display.lines_[0].get_ydata():
        assert_array_equal(np.isnan(curve), [False, False, False, True, True])
    assert_allclose(points(display, 0)[:3], points(draw(sheet[:40]), 0), atol=0.02)


def test_huge_residuals_get_a_log_scale(sheet):
    display = draw(gaussian_filter(sheet, 1), 2, min_octave=3)
    display.figure_.draw_without_rendering()
    assert display.axes_[1].get_yscale() == "symlog"
    assert display.axes_[1].get_ylim()[0] < min(display.residual_lines_[0].get_ydata())


def test_the_table_of_a_bad_fit_does_not_saturate(sheet):
    assert draw(sheet, 3).residual_image_.get_clim() == (-5, 5)
    image = draw(make_surface((256, 256), 0.8, random_state=0), 3).residual_image_
    assert np.abs(image.get_array()).max() > 20
    shades = image.norm(image.get_array())
    assert 0 < shades.min() < shades.max() < 1
    assert image.norm(5) - image.norm(0) > 0.1


def local_exponents(display, axis):
    return np.asarray(display.local_errorbars_[axis].lines[0].get_ydata(), float)


def wavelengths(ax):
    (top,) = ax.child_axes
    labels = [label.get_text() for label in top.get_xticklabels()]
    return top.get_xlabel(), dict(zip(top.get_xticks(), labels, strict=True))


def test_a_surface_shows_the_exponent_between_each_pair_of_octaves():
    surface = gaussian_filter(make_surface((256, 100), 0.6, random_state=0), 0.7)
    display = LogscaleDisplay.from_image(surface, model="surface", min_octave=2)
    display.figure_.canvas.draw()
    assert len(display.axes_) == 2
    assert display.ax_.get_title().startswith("Surface model")
    assert np.isnan(local_exponents(display, 1)[3])
    for j in 1, 2, 3:
        pair = estimate_hurst(surface, model="surface", min_octave=j, max_octave=j + 1)
        # Errors follow the spectrum of the finest step that is fitted.
        own = LogscaleDisplay.from_image(surface, model="surface", min_octave=j)
        for axis, ends in enumerate(np.transpose(pair.confidence_interval())):
            found = local_exponents(display, axis)[j - 1]
            assert found == pytest.approx(pair.hurst[axis], abs=0.005)
            bar = own.local_errorbars_[axis].lines[2][0].get_segments()[j - 1]
            assert np.ptp(bar[:, 1]) == pytest.approx(np.ptp(ends), rel=0.03)


def test_local_exponents_leave_out_the_noise_floor(rng):
    surface = make_surface((256, 256), 0.8, random_state=0)
    noisy = surface + 0.4 * rng.normal(size=surface.shape)
    plain, floored = (
        local_exponents(draw(noisy, 2, model="surface", noise_floor=floor), 0)[:2]
        for floor in (False, True)
    )
    assert plain[0] < 0.6
    assert_allclose(floored, 0.8, atol=0.06)


def test_octaves_are_labelled_with_wavelengths(sheet):
    assert not draw(sheet).ax_.child_axes
    label, ticks = wavelengths(draw(sheet, model="surface").ax_)
    assert (label, ticks[1.5], ticks[4.5]) == ("wavelength (pixels)", "4", "32")
    label, ticks = wavelengths(draw(sheet, 2, spacing=0.3, unit="nm").axes_[1])
    assert (label, ticks[1.5]) == ("wavelength (nm)", "1.2")
    label, ticks = wavelengths(draw(sheet, model="surface", spacing=(90, 30)).ax_)
    assert (label, ticks[1.5]) == ("wavelength, a row for each axis", "360\n120")
    for spacing in 0, (1, 2, 3), "1", np.nan:
        with pytest.raises(ValueError, match="spacing must be"):
            draw(sheet, spacing=spacing)
    with pytest.raises(ValueError, match="unit needs spacing"):
        draw(sheet, unit="m")


def test_a_result_with_only_the_fields_of_version_0_1_prints_and_draws(sheet):
    old = estimate_hurst(sheet)
    for name in "_model", "_scores", "_degrees", "_local_hurst":
        del vars(old)[name]
    old = pickle.loads(pickle.dumps(old))
    assert f"[{old.hurst[0] - 1.959964 * old.hurst_stderr[0]:.4f}, " in repr(old)
    assert len(LogscaleDisplay.from_result(old).axes_) == 3


def test_two_bands_give_no_verdict():
    display = draw(make_fbs(20, 0.5, random_state=0), 2)
    assert display.ax_.get_title() == "Too few bands to test the model"


@pytest.mark.parametrize("n_axes", [1, 2, 3, 4])
def test_one_axes_holds_every_curve(n_axes):
    ax = Figure().subplots()
    result = estimate_hurst(make_fbs((20,) * n_axes, 0.5, random_state=0))
    display = LogscaleDisplay.from_result(result, ax=ax)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert [line.axes for line in display.lines_] == [ax] * n_axes
    assert ax.figure.axes == [ax]
    assert not plt.get_fignums()


def test_the_constructor_only_stores_and_plot_starts_afresh(sheet):
    result = estimate_hurst(sheet)
    display = LogscaleDisplay(result=result)
    assert vars(display) == {"result": result}
    assert display.plot(list(Figure().subplots(3))) is display
    display.plot(Figure().subplots())
    assert len(display.lines_) == len(display.errorbars_) == 2
    assert (display.residual_lines_, display.residual_image_) == ([], None)


def test_wrong_axes_are_refused(sheet):
    with pytest.raises(ValueError, match="1 to 2 Axes for a 1-D image"):
        draw(sheet[0], 3)
    with pytest.raises(TypeError, match="ax must be a matplotlib Axes"):
        LogscaleDisplay.from_image(sheet, ax=Figure())


def test_no_answer_is_refused_with_its_cause():
    with pytest.warns(UndefinedEstimateWarning):
        result = estimate_hurst(np.ones((64, 64)))
    with pytest.raises(ValueError, match=r"nothing to draw.*flat"):
        LogscaleDisplay.from_result(result)
    assert not plt.get_fignums()


def test_channels_are_drawn_one_at_a_time(sheet):
    image, params = (
        np.stack([sheet, 2 * sheet]),
        {"channel_axis": 0, "channels": "each"},
    )
    with pytest.raises(ValueError, match="channels must be 'gray'"):
        LogscaleDisplay.from_image(image, **params)
    results = estimate_hurst(image, **params)
    with pytest.raises(TypeError, match="one at a time"):
        LogscaleDisplay.from_result(results)
    display = LogscaleDisplay.from_result(results[1], ax=Figure().subplots())
    assert_allclose(points(display, 0), points(draw(sheet), 0) + 2)


def test_missing_matplotlib_names_the_extra(sheet, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="LogscaleDisplay needs the 'plot' extra"):
        LogscaleDisplay.from_image(sheet)


def test_a_shared_diagram_does_not_take_one_fits_verdict_for_all():
    surface = make_surface((128, 128), 0.6, random_state=0)
    first = LogscaleDisplay.from_image(surface, model="surface")
    assert first.ax_.get_title().startswith("Surface model")
    LogscaleDisplay.from_image(surface[::2, ::2], model="surface", ax=first.ax_)
    assert first.ax_.get_title() == "Several fits"


@pytest.fixture(scope="module")
def surface_result():
    surface = make_surface((64, 64), 0.6, random_state=0)
    return estimate_hurst(surface, model="surface")


def legend_texts(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def colors(display):
    points = [bars.lines[0] for bars in display.errorbars_ + display.local_errorbars_]
    return {line.get_color() for line in points + display.lines_}


def test_a_label_has_one_entry_and_one_colour(surface_result):
    panels = Figure().subplots(2)
    first, second, third = (
        LogscaleDisplay.from_result(surface_result, ax=panels, label=label)
        for label in ("worn", 0, "worn")
    )
    assert legend_texts(third) == ["worn", "0"]
    assert [colors(first), colors(second), colors(third)] == [{"C0"}, {"C1"}, {"C0"}]
    assert [len(panel.child_axes) for panel in panels] == [1, 1]


def test_a_chosen_colour_stays_with_its_label(surface_result):
    ax = Figure().subplots()
    display = LogscaleDisplay(result=surface_result)
    assert colors(display.plot(ax, label="a", color="tab:orange")) == {"tab:orange"}
    assert colors(display.plot(ax, label="b")) == {"C0"}
    assert colors(display.plot(ax, label="c")) == {"C2"}
    assert colors(display.plot(ax, label="a")) == {"tab:orange"}
    assert colors(display.plot(Figure().subplots(), color=(1, 0, 0))) == {(1, 0, 0)}
    assert legend_texts(display)[1].startswith("axis 1: H = ")
    with pytest.raises(ValueError, match="color must be one matplotlib colour"):
        display.plot(color=["red", "blue"])
    assert not plt.get_fignums()


def test_many_results_without_labels_do_not_collapse_the_figure(surface_result):
    ax = Figure(figsize=(4, 3), layout="constrained").subplots()
    for _ in range(12):
        LogscaleDisplay.from_result(surface_result, ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_position().height > 0.5


def test_a_later_sheet_leaves_an_earlier_one_in_view(sheet):
    panels = Figure(layout="constrained").subplots(1, 3)
    blurred = LogscaleDisplay.from_image(
        gaussian_filter(sheet, 1), ax=panels, spacing=2, label="blurred"
    )
    limits = panels[1].get_xlim(), panels[1].get_ylim()
    LogscaleDisplay.from_image(sheet[:40, :40], ax=panels, spacing=2, label="small")
    assert (panels[1].get_xlim(), panels[1].get_ylim()) == limits
    assert legend_texts(blurred) == ["blurred", "small"]
    assert (len(panels[2].images), len(blurred.figure_.axes)) == (1, 4)
