"""What is done with the arrays of a FrozenFRF: shaping, selecting, joining, sampling and screening them."""
