"""A model of your own: a CEV firm, dV = rV dt + σ V^β dW, that defaults at a barrier."""

import numpy as np

import creditpde as cp

rate, sigma, beta, barrier, face = 0.05, 2.5, 0.5, 60, 80

firm = cp.State(
    start=100, drift=lambda v: rate * v, diffusion=lambda v: (sigma * v**beta) ** 2 / 2, lower=cp.Dirichlet(barrier, 0)
)
survival = cp.solve(cp.Problem(firm, payoff=1), [1, 5, 10], tol=1e-8)
equity = cp.solve(cp.Problem(firm, payoff=lambda v: np.maximum(v - face, 0), discount=rate), 5, tol=1e-6)

print("survival", survival)
print("equity  ", equity)
print("delta   ", equity.solution(100, derivative=1))
