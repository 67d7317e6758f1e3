"""Madan and Unal's hazard models of 1998 and 2000, and their ODE for G_a."""
