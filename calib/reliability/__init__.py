"""FORM, SORM and sampling for any limit state. docs/methods.md has an example.

A limit state is a function of independent standard normal variables. It takes an array with one
row a point and returns one value a row; failure is a value of zero or less.
"""

from calib.reliability.first_order import DesignPoint, form
from calib.reliability.sampling import Estimate, crude_sampling, importance_sampling
from calib.reliability.second_order import sorm

__all__ = ["DesignPoint", "Estimate", "crude_sampling", "form", "importance_sampling", "sorm"]
