"""The closed loop in time, on a model."""
