"""Multichannel image unmixing with a Gaussian Markov random field prior."""

__version__ = "0.1.0"
