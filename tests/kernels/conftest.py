import os
from importlib import import_module

import pytest

from sklearn_fbs._sheet.kernel import HyperbolicKernel
from sklearn_fbs._wavelets import kernel
from sklearn_fbs._wavelets.kernel import compiled_module

C_BUILDS = "baseline", "avx2", "avx512"


def use_build(build, patch):
    """Make every kernel run as "numpy" or as one of the `C_BUILDS`."""

    def module(kind):
        if build == "numpy":
            return None
        suffix = "" if build == "baseline" else f"_{build}"
        return import_module(f"._kernel{suffix}", kind.__module__.rpartition(".")[0])

    if build != "numpy":
        fastest = compiled_module(HyperbolicKernel)
        if not fastest and not os.environ.get("CI"):
            pytest.skip("The C was not built.")
        if build not in ("baseline", *fastest.instruction_sets()):
            pytest.skip(f"This processor has no {build}.")
    patch.setattr(kernel, "compiled_module", module)


@pytest.fixture(scope="module", params=["numpy", *C_BUILDS])
def build(request):
    """Run a test with the NumPy implementation, and with each build of the C."""
    with pytest.MonkeyPatch.context() as patch:
        use_build(request.param, patch)
        yield request.param


@pytest.fixture(scope="module", params=C_BUILDS)
def c_build(request):
    """Run a test with each build of the C."""
    with pytest.MonkeyPatch.context() as patch:
        use_build(request.param, patch)
        yield request.param
