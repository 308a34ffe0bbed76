"""Rows of a penalty that tie neighbouring coefficients together, as a graph or as a band."""

from .band import BandTies
from .base import Kinks, Side, Ties, kinks_of
from .graph import GraphTies
