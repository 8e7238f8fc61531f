"""A state-space model in modal form, fitted to frozen responses at all operating points together."""
