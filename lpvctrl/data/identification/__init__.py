"""Identifying the controller that ran a closed-loop experiment from its records."""
