"""Rows of a penalty that tie neighbouring coefficients together, as a graph or as a band."""

from .band import BandTies
from .base import Kinks, Ties, TiesPart, kinks_of
from .graph import GraphTies
