# The settings of `cdr train --algo mappo`. ppo.yaml explains the keys. These are PPO's, but for
# the features, and have not been tuned for a central critic.
format: 1
algo: mappo
reward: user
central: false
seed: 0

steps: 1200000
checkpoint_steps: 120000
parallel_episodes: 16
validation_episodes: 64

features: extended
shaped_reward: true
reward_gain: 5

hidden: [64, 64]
activation: tanh
learning_rate: 0.002
gamma: 1.0
batch_size: 512

n_epochs: 4
gae_lambda: 0.6
clip_range: 0.2
ent_coef: 0.0
log_std_init: -0.4
