"""The structure of a controller: bases, scheduling, coefficients and the realisation."""
