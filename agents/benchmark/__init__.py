"""Problems x algorithms x seeds. Each finished run is saved at once, and is never run again."""

from .runner import benchmark

__all__ = ["benchmark"]
