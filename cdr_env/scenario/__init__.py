"""Scenarios: their file format, their registry and the readers of their data."""
