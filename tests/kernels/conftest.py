import os
from importlib import import_module

import pytest

from sklearn_fbs._sheet.kernel import HyperbolicKernel
from sklearn_fbs._wavelets import kernel


def use_build(build, patch):
    """Make every kernel run as "numpy", "baseline" or "avx2"."""

    def module(kind):
        suffix = "_avx2" if build == "avx2" else ""
        return (
            None
            if build == "numpy"
            else import_module(f"._kernel{suffix}", kind.__module__.rpartition(".")[0])
        )

    if build != "numpy":
        baseline = kernel.compiled_module(HyperbolicKernel)
        if not baseline and not os.environ.get("CI"):
            pytest.skip("The C was not built.")
        if build == "avx2" and not baseline.has_avx2():
            pytest.skip("This processor has no AVX2.")
    patch.setattr(kernel, "compiled_module", module)


@pytest.fixture(scope="module", params=["numpy", "baseline", "avx2"])
def build(request):
    """Run a test with the twin, and with each build of the C."""
    with pytest.MonkeyPatch.context() as patch:
        use_build(request.param, patch)
        yield request.param


@pytest.fixture(scope="module", params=["baseline", "avx2"])
def c_build(request):
    """Run a test with each build of the C."""
    with pytest.MonkeyPatch.context() as patch:
        use_build(request.param, patch)
        yield request.param
