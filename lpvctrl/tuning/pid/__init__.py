"""Choosing a PID with filters: what `structure="pid"` adds."""
