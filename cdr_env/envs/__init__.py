"""Thin PettingZoo, Gymnasium, Stable-Baselines3 and TorchRL views of one simulation."""
