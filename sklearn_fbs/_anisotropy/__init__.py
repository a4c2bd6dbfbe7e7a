"""The direction of a surface's grain, from the mean square of its Hessian."""

from .fit import principal_axis
from .kernel import HessianKernel
from .result import AnisotropyResult
from .select import answered
