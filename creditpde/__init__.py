"""Credit-risk pricing PDEs on compiled finite-difference grids, with error estimates."""

from creditpde._version import __version__
from creditpde.errors import AccuracyWarning, CreditPDEError, InputError, ToleranceError
from creditpde.models.black_cox import BlackCox
from creditpde.models.claims import Option, ZeroBond
from creditpde.models.curve import Curve
from creditpde.models.g_a import g_a
from creditpde.models.madan_unal import MadanUnal
from creditpde.models.merton import Merton
from creditpde.models.recovery import Face, Market, Treasury
from creditpde.solvers.boundaries import Dirichlet, Natural, Neumann, Robin
from creditpde.solvers.frame import Frame
from creditpde.solvers.method import Method
from creditpde.solvers.problem import Event, Problem, State
from creditpde.solvers.result import Result
from creditpde.solvers.solution import Solution
from creditpde.solvers.solve import density, payment_rate, solve

__all__ = [
    "AccuracyWarning",
    "BlackCox",
    "CreditPDEError",
    "Curve",
    "Dirichlet",
    "Event",
    "Face",
    "Frame",
    "InputError",
    "MadanUnal",
    "Market",
    "Merton",
    "Method",
    "Natural",
    "Neumann",
    "Option",
    "Problem",
    "Result",
    "Robin",
    "Solution",
    "State",
    "ToleranceError",
    "Treasury",
    "ZeroBond",
    "__version__",
    "density",
    "g_a",
    "payment_rate",
    "solve",
]
