"""Stable coprime factors: of a fixed controller, and of the plant from a model or a closed loop."""
