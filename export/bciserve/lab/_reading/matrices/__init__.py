"""Recordings among named arrays, as MATLAB and NumPy store them."""

from .signals import read_variables
