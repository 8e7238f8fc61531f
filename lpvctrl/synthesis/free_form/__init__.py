"""The paper's controllers, whose factors are linear in their coefficients, as a parametrisation."""
