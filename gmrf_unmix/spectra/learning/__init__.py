"""Spectra from the stack itself: `subspace` finds their span, and `mixing` their places within it."""

from gmrf_unmix.spectra.learning.learn import Learned, learn_spectra

__all__ = ["Learned", "learn_spectra"]
