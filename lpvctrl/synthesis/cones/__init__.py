"""The convex problem for one multiplier, as a sequence of small second-order cone programs."""
