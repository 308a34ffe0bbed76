"""A model whose X is diagonal, and whose other rows form a graph or a band."""

from .band import BandTies
from .graph import GraphTies
from .signal import Signal, SignalPoint, shares
from .ties import Side, Ties

__all__ = ["BandTies", "GraphTies", "Side", "Signal", "SignalPoint", "Ties", "shares"]
