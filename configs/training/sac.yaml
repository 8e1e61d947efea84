# The settings of `cdr train --algo sac`. ppo.yaml explains the keys that the two share.
format: 1
algo: sac
reward: user
central: false
action: setpoint
seed: 0

steps: 400000
checkpoint_steps: 40000
parallel_episodes: 16
validation_episodes: 64

features: summary
shaped_reward: true
reward_gain: 5

hidden: [64, 64]
activation: relu
learning_rate: 0.002
gamma: 1.0
batch_size: 256

buffer_size: 100000             # steps; each checkpoint holds them all
gradient_steps: 4               # after each step of the batch of episodes
tau: 0.02
ent_coef_init: 0.05             # the entropy's weight is learned from this start

when_central:
  steps: 60000
  checkpoint_steps: 6000
  buffer_size: 20000
  gradient_steps: 2
  learning_rate: 0.0005
