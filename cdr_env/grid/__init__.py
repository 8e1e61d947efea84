"""The network model and carbon flow."""
