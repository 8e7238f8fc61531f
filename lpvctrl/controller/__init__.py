"""Bases, the parameterisation and the realisation of a controller."""
