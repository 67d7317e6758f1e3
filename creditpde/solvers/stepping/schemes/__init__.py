"""Time schemes, by name."""

from creditpde.solvers.stepping.schemes import adi, bdf, crank_nicolson, euler, pade

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        pade.PADE,
        crank_nicolson.CRANK_NICOLSON,
        bdf.TR_BDF2,
        bdf.BDF2,
        euler.IMPLICIT_EULER,
        euler.EXPLICIT_EULER,
        euler.EXTRAPOLATED_EULER,
        adi.DOUGLAS,
        adi.CRAIG_SNEYD,
        adi.MODIFIED_CRAIG_SNEYD,
        adi.HUNDSDORFER_VERWER,
        adi.EXTRAPOLATED_ADI,
    )
}
