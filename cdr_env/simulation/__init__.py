"""The simulation of a batch of episodes. Read `step` first."""
