"""Rating chains, their generators, and the model of Jarrow, Lando and Turnbull (1997)."""
