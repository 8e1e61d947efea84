"""Scenarios: their file format, their registry, and building one."""
