"""The true response behind measured lines, and its uncertainty, from local rational fits."""
