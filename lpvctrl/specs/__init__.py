"""Weights and performance channels."""
