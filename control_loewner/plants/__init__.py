"""Benchmark plants. Where the original's constants are not public, the plant is a stand-in and says so."""

from ._classic import flexible_transmission, transport

__all__ = ["flexible_transmission", "transport"]
