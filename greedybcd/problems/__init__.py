"""What is minimised. Only :class:`SmoothFunction` is public."""

from greedybcd.problems._function import SmoothFunction

__all__ = ["SmoothFunction"]
