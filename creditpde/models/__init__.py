"""Models and claims. They state problems; they never solve them."""
