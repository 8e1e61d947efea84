# Changes to ppo.yaml for a scenario with hundreds of agents, such as cars33, where one episode already
# holds more decisions than a batch needs. Give it as `--settings many_agents_ppo`.
parallel_episodes: 1
validation_episodes: 14
