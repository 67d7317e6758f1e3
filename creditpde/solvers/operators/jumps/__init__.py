"""The jump term on a grid, beside the differential terms of one state or of several."""
