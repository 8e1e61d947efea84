# Changes to adjoint.yaml for a scenario with hundreds of agents, such as cars33, whose episodes take
# longer to play and each hold more decisions. Give it as `--settings many_agents`.
steps: 480000
checkpoint_steps: 240000
parallel_episodes: 1
sampled_agents: 250
validation_episodes: 14
n_epochs: 5
step_size: 1.2
