"""γ while the operating point moves: a proof from above, and a motion with a signal from below."""
