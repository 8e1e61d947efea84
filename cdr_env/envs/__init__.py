"""Thin PettingZoo, Gymnasium and Stable-Baselines3 views of one simulation."""
