"""The direction of a surface's grain, from the mean square of its Hessian."""

from .direction import name_world_axes, principal_axis
from .kernel import HessianKernel
from .result import AnisotropyResult
from .select import answered
from .windows import window_tensors
