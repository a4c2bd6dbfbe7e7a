"""What the C of every kernel shares: its arguments, its memory and its stopping."""

import ctypes
import os
import re
import signal
import sys
import threading
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from planes import assert_c_equals_numpy

from sklearn_fbs._pyramid.kernel import PyramidKernel
from sklearn_fbs._sheet.kernel import HyperbolicKernel
from sklearn_fbs._surface.kernel import ProfileKernel
from sklearn_fbs._wavelets import filter_bank
from sklearn_fbs._wavelets import kernel as base

pytestmark = pytest.mark.usefixtures("c_build")

KERNELS = {
    "sheet": HyperbolicKernel(filter_bank("db2")),
    "surface": ProfileKernel(filter_bank("db2")),
    "pyramid": PyramidKernel(),
}


@pytest.fixture(params=KERNELS)
def kernel(request):
    return KERNELS[request.param]


def arguments(kernel, plane):
    return {
        "planes": [plane],
        "masks": [None],
        "sums": np.zeros(kernel.sums_shape(plane.shape)),
        "totals": np.zeros(2 + plane.ndim),
        "stop": bytearray(1),
    }


def call(kernel, batch):
    settings = kernel.c_settings(kernel.sums_shape(batch["planes"][0].shape))
    base.compiled_module(type(kernel)).sums(tuple(batch.values()), *settings)


class Buffer(ctypes.Structure):
    _fields_ = (
        *[(name, ctypes.c_void_p) for name in ("buf", "obj")],
        *[(name, ctypes.c_ssize_t) for name in ("len", "itemsize")],
        *[(name, ctypes.c_int) for name in ("readonly", "ndim")],
        ("format", ctypes.c_char_p),
        *[(name, ctypes.c_void_p) for name in ("shape", "strides", "sub", "internal")],
    )


def relabel(array, code):
    """A view with a format that NumPy does not give on this platform."""
    shape, strides = array.ctypes.shape, array.ctypes.strides
    buffer = Buffer(array.ctypes.data, None, array.nbytes, array.itemsize, 1)
    buffer.ndim, buffer.format = array.ndim, code
    buffer.shape, buffer.strides = map(ctypes.addressof, (shape, strides))
    make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.POINTER(Buffer))
    return make(("PyMemoryView_FromBuffer", ctypes.pythonapi))(buffer)


@pytest.mark.parametrize(
    ("dtype", "code"), [("f8", b"g"), ("f8", b"^g"), (">i2", b"!h"), ("p", b"n")]
)
def test_formats_of_other_platforms(kernel, rng, dtype, code):
    plane = rng.uniform(-99, 99, (20, 20)).astype(dtype)
    batch = arguments(kernel, relabel(plane, code))
    call(kernel, batch)
    assert_array_equal(batch["sums"], kernel.sums([plane], [None])[0][0])


def test_a_long_double_in_the_other_byte_order(kernel, rng):
    plane = rng.random((20, 20)).astype(np.dtype("g").newbyteorder())
    assert_c_equals_numpy(kernel, plane, None, atol=1e-9)


@pytest.mark.parametrize("dtype", ["c8", "c16", "S1", "U2", "O", "f4,f4"])
def test_an_unknown_format_is_an_error(kernel, dtype):
    with pytest.raises(ValueError, match="real numbers"):
        call(kernel, arguments(kernel, np.zeros((20, 20), dtype)))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("sums", lambda sums: np.zeros(sums.size - 1), "sums have the wrong size"),
        ("sums", lambda sums: np.zeros(sums.size * 2), "sums have the wrong size"),
        ("sums", lambda sums: sums.astype("i8"), "float64"),
        ("totals", lambda totals: totals[1:], "totals have the wrong size"),
        ("masks", lambda _: [np.zeros((20, 19), bool)], "mask"),
        ("masks", lambda _: [np.zeros(20, bool)], "mask"),
        ("masks", lambda _: [np.zeros((20, 20))], "mask"),
        ("stop", lambda _: b"", "one byte"),
    ],
)
def test_arrays_that_do_not_fit_are_an_error(kernel, name, change, message):
    batch = arguments(kernel, np.ones((20, 20)))
    with pytest.raises(ValueError, match=message):
        call(kernel, batch | {name: change(batch[name])})


def test_a_row_does_not_depend_on_its_neighbours(kernel, rng):
    planes = [rng.random(shape) for shape in [(40, 41), (40, 41), (42, 39), (40, 41)]]
    planes[0][:3] = planes[0][20, 20] = np.nan
    together = kernel.sums(planes, [None] * len(planes))[0]
    for plane, row in zip(planes, together, strict=True):
        assert_array_equal(row, kernel.sums([plane], [None])[0][0])


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((90, 70, 85), (2, 0, 1)), ((5, 150, 120), (0, 1, 2)), ((5, 17000), (0, 1))],
)
def test_a_large_plane_is_read_in_any_order(kernel, rng, shape, axes):
    plane = rng.integers(256, size=shape, dtype=np.uint8).transpose(axes)
    mask = np.zeros(plane.shape, bool)
    mask[..., :2] = mask.flat[plane.size // 2] = True
    assert_c_equals_numpy(kernel, plane, mask, atol=1e-9)


def resident_mib(field):
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="Needs Linux's count of resident memory, without a sanitizer's own.",
)
@pytest.mark.parametrize("shape", [(8, 400_000), (4, 4, 100_000), (1_000_000,)])
def test_memory_does_not_grow_with_a_long_last_axis(kernel, shape):
    plane = np.ones(shape, np.uint8)
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    before = resident_mib("VmRSS")
    kernel.sums([plane], [None])
    # The surface holds a line twice, as doubles. Slices would take over 100 MiB.
    assert resident_mib("VmHWM") - before < 32


ENDLESS = [(2**40,), (2**20, 2**14), (2**22, 64, 64)]


def endless(kernel, shape):
    """The arguments for a plane that takes no memory, and minutes or hours to sum."""
    return arguments(kernel, np.broadcast_to(np.uint8(1), shape))


@pytest.mark.parametrize("shape", ENDLESS)
def test_another_thread_stops_the_reading(kernel, shape):
    batch = endless(kernel, shape)
    threading.Timer(0.01, batch["stop"].__setitem__, (0, 1)).start()
    with pytest.raises(KeyboardInterrupt):
        call(kernel, batch)
    assert not batch["totals"].any()  # which are written last


@pytest.mark.parametrize(
    ("name", "shape"),
    [*product(KERNELS, [(600, 600), (70, 70, 70)]), ("surface", (300_000,))],
)
def test_the_stop_is_seen_after_the_filtering_has_begun(rng, name, shape):
    batch = arguments(KERNELS[name], 1 + rng.random(shape))
    # The kernel sets this one itself, when it first adds to its first sum.
    exponent = 7 if sys.byteorder == "little" else 0
    batch["stop"] = batch["sums"].reshape(-1).view(np.uint8)[exponent:][:1]
    with pytest.raises(KeyboardInterrupt):
        call(KERNELS[name], batch)
    assert not batch["totals"].any()


def test_the_stop_comes_from_the_context(kernel):
    token = base.STOP.set(b"\1")
    try:
        with pytest.raises(KeyboardInterrupt):
            kernel.sums([np.ones((300, 300))], [None])
    finally:
        base.STOP.reset(token)


def test_the_main_thread_runs_signal_handlers(kernel):
    batch = endless(kernel, ENDLESS[1])
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit("handled"))
    try:
        threading.Timer(0.05, signal.raise_signal, (signal.SIGTERM,)).start()
        with pytest.raises(SystemExit, match="handled"):
            call(kernel, batch)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert not batch["totals"].any()
