"""Why Crank-Nicolson needs a damped start: it hardly damps the sharpest modes, and a jump in the payoff excites
them.
"""

from functools import partial

import creditpde as cp
from creditpde import formulas

firm = {"value": 101, "face": 100, "sigma": 0.2, "rate": 0.05}
survival = partial(cp.Merton(**firm).survival, 1)
exact = formulas.merton_survival(**firm, maturity=1)

studies = {}
for damped in (False, True):
    method = cp.Method(scheme="crank-nicolson", nodes=201, steps=5, rannacher=damped)
    studies[damped] = cp.converge(survival, method, levels=5, exact=exact)
    print(f"rannacher={damped}:\n{studies[damped]}\n")

modes = cp.stability(survival, method)
print(f"An undamped step multiplies the sharpest mode by {modes.factors[-1].real:.4f}.")
