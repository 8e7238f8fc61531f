"""A controller as a JSON file."""
