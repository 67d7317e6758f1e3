"""Credit-risk pricing PDEs on compiled finite-difference grids, with error estimates."""

from creditpde._version import __version__
from creditpde.errors import AccuracyWarning, CreditPDEError, InputError, ModelWarning, ToleranceError
from creditpde.io.transition_matrix import read_transition_matrix
from creditpde.models.black_cox import BlackCox
from creditpde.models.claims import Convertible, CouponBond, FloatingRateNote, Option, RatedBond, ZeroBond
from creditpde.models.curve import Curve
from creditpde.models.duffie_singleton import DuffieSingleton
from creditpde.models.factors import CIR, HullWhite, Vasicek
from creditpde.models.g_a import g_a
from creditpde.models.jarrow_lando_turnbull import JarrowLandoTurnbull
from creditpde.models.jarrow_turnbull import JarrowTurnbull
from creditpde.models.jump_to_default import JumpToDefault
from creditpde.models.kim_ramaswamy_sundaresan import KimRamaswamySundaresan
from creditpde.models.leland_toft import LelandToft
from creditpde.models.longstaff_schwartz import LongstaffSchwartz
from creditpde.models.madan_unal import MadanUnal
from creditpde.models.madan_unal_two_factor import MadanUnalTwoFactor
from creditpde.models.merton import Merton
from creditpde.models.rating_chain import RatingChain
from creditpde.models.recovery import Face, Market, Treasury
from creditpde.models.rights import Call, Put
from creditpde.solvers.boundaries import Dirichlet, Natural, Neumann, Robin
from creditpde.solvers.frame import Frame
from creditpde.solvers.method import Method
from creditpde.solvers.problem import Event, Problem, State
from creditpde.solvers.result import Result
from creditpde.solvers.solution import Solution
from creditpde.solvers.solve import density, payment_rate, solve

__all__ = [
    "CIR",
    "AccuracyWarning",
    "BlackCox",
    "Call",
    "Convertible",
    "CouponBond",
    "CreditPDEError",
    "Curve",
    "Dirichlet",
    "DuffieSingleton",
    "Event",
    "Face",
    "FloatingRateNote",
    "Frame",
    "HullWhite",
    "InputError",
    "JarrowLandoTurnbull",
    "JarrowTurnbull",
    "JumpToDefault",
    "KimRamaswamySundaresan",
    "LelandToft",
    "LongstaffSchwartz",
    "MadanUnal",
    "MadanUnalTwoFactor",
    "Market",
    "Merton",
    "Method",
    "ModelWarning",
    "Natural",
    "Neumann",
    "Option",
    "Problem",
    "Put",
    "RatedBond",
    "RatingChain",
    "Result",
    "Robin",
    "Solution",
    "State",
    "ToleranceError",
    "Treasury",
    "Vasicek",
    "ZeroBond",
    "__version__",
    "density",
    "g_a",
    "payment_rate",
    "read_transition_matrix",
    "solve",
]
