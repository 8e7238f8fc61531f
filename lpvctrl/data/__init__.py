"""Frequency responses, their coprime factors, and the ways to obtain them."""
