"""Choosing the structure of a controller, and the fastest loop, in one call."""
