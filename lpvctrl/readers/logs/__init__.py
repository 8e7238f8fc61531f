"""Time records in files: finding the signals, the time that goes with each, and an even step."""
