"""Flexible loads, equations (2) and (3)."""
