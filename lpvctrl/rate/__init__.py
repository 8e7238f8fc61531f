"""How fast the operating point may move: a Lyapunov proof from below, and a destabilising motion from above."""
