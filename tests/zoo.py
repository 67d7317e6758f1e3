"""One of each model, by its name in the docs."""

import creditpde as cp

VASICEK, CIR = cp.Vasicek(0.04, 1, 0.06, 0.03), cp.CIR(0.03, 0.5, 0.04, 0.1)
FIRM = {"value": 100, "sigma": 0.25, "rate": 0.05}

MODELS = {
    type(model).__name__: model
    for model in (
        cp.Merton(**FIRM, face=70),
        cp.BlackCox(**FIRM, barrier=60),
        cp.LongstaffSchwartz(**FIRM | {"rate": VASICEK}, barrier=60, rho=-0.25),
        cp.KimRamaswamySundaresan(**FIRM | {"rate": CIR}, coupon=3, payout=0.05, rho=-0.2),
        cp.LelandToft(**FIRM, principal=50, coupon=4, maturity=5, payout=0.04, tax=0.35, bankruptcy_cost=0.5),
        cp.VarianceGamma(**FIRM, barrier=60, nu=0.15, theta=-0.2),
        cp.JumpDiffusion(**FIRM, barrier=60, intensity=0.2, jump_mean=-0.2, jump_sigma=0.3),
        cp.IncompleteInformation(**FIRM, low=85),
        cp.MadanUnal(equity=2, delta=1, c=0.01, sigma=0.3, rate=0.05),
        cp.MadanUnalTwoFactor(value=1.5, sigma=0.2, rate=VASICEK, rho=-0.25, a=0.04, b=0.02, c=0.1),
        cp.JarrowTurnbull(hazard=0.03, rate=0.05),
        cp.DuffieSingleton(factors=[CIR], rate=[0.02, 0.5], hazard=[0.005, 1]),
        cp.MultipleDefaults(rate=0.03, hazard=CIR, loss=0.4, jump=0.1),
        cp.DefaultableHJM(
            rate=0.03, risky_rate=0.05, sigma=0.01, kappa=0.1, spread_sigma=0.01, spread_kappa=0.4, rho=-0.4
        ),
        cp.JumpToDefault(stock=100, sigma=0.25, rate=0.05, hazard=0.03),
        cp.JarrowLandoTurnbull(chain="example", rating="BB", rate=0.05, intensity=1.2),
    )
}
