"""Leland and Toft (1996): the model, the claims at a given boundary, and the best capital structure."""
