"""Axes, stencils and interpolation. Nothing here knows finance."""

from creditpde.grids.axis import Axis

__all__ = ["Axis"]
