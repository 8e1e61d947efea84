"""The game itself, for a batch of episodes."""
