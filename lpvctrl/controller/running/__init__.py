"""A controller in time: limits, anti-windup, and the law that every target computes."""
