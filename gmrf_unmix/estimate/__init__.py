"""Priors and weights, from a sample of the stack, by likelihood or risk."""
