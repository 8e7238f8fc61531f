"""Designing for an operating point that moves: the kept states and the coefficients, for one rate."""
