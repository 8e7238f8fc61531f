"""Shaping a loop by hand. The state and all computing are here, and `page/` only draws them."""
