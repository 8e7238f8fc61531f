"""Tuning a controller of elements in its physical parameters."""
