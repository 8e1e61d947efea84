"""`cdr train`: Stable-Baselines3 on the native vector environment. It needs the `train` extra."""
