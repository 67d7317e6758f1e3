"""Time schemes, for `Method(scheme=...)`. `BUILT_IN` has those that it also takes by name."""

from types import MappingProxyType

from creditpde import _docstrings
from creditpde.solvers.stepping.schemes import SCHEMES
from creditpde.solvers.stepping.schemes.adi import ADI
from creditpde.solvers.stepping.schemes.base import Scheme
from creditpde.solvers.stepping.schemes.multistep import Multistep
from creditpde.solvers.stepping.schemes.runge_kutta import RungeKutta, Theta

BUILT_IN = MappingProxyType(SCHEMES)

__all__ = ["ADI", "BUILT_IN", "Multistep", "RungeKutta", "Scheme", "Theta"]


_docstrings.complete(globals())
