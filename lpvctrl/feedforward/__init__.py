"""Feedforward from the frozen responses."""
