# The settings of `cdr train --algo adjoint` and of `--track`, tuned on train and validation days.
# ppo.yaml explains the keys that have no comment here.
format: 1
algo: adjoint
reward: climate                 # the only reward whose gradient it follows
carbon_damage_per_t: 190
central: false
action: setpoint
seed: 0

steps: 120000
checkpoint_steps: 60000
parallel_episodes: 4
sampled_agents: 32              # at most this many agents of an episode are learned from
validation_episodes: 64

features: memory                # portable, and the past of the followed signal
hidden: [64, 64]
activation: relu
learning_rate: 0.003
weight_decay: 0.01
batch_size: 256

step_size: 0.55                 # in actions per typical signal, if all load were flexible; it decays
action_noise: 0.1               # the standard deviation of the exploration
replayed_batches: 20            # the network is fitted to this many of the last batches of episodes
n_epochs: 10                    # how often a sample is drawn, on average
