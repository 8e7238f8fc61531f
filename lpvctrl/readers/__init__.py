"""Readers of exported frequency responses. They take units from the file and never guess them."""
