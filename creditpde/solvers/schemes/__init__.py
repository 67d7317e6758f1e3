"""Time schemes, by name."""

from creditpde.solvers.schemes.bdf import BDF2, TR_BDF2
from creditpde.solvers.schemes.crank_nicolson import CRANK_NICOLSON
from creditpde.solvers.schemes.euler import EXPLICIT_EULER, IMPLICIT_EULER
from creditpde.solvers.schemes.pade import PADE

SCHEMES = {s.name: s for s in (PADE, CRANK_NICOLSON, TR_BDF2, BDF2, IMPLICIT_EULER, EXPLICIT_EULER)}
