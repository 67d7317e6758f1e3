"""The published formulas, held against their PDEs."""
