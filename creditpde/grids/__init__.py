"""Axes, stencils and interpolation. Nothing here knows finance.

May import: nothing.
"""

from creditpde import _docstrings
from creditpde.grids.axis import Axis

__all__ = ["Axis"]


_docstrings.complete(globals())
