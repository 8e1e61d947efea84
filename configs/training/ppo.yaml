# The settings of `cdr train --algo ppo`, tuned on the train and validation days of year39.
# A file given with --settings changes any of these keys but `when_central`, and may add `signals`.
format: 1
algo: ppo
reward: user
central: false
seed: 0

# A step is one decision of one agent. Both counts are rounded up to whole batches of episodes.
steps: 1200000
checkpoint_steps: 120000        # between validations, each of which writes a checkpoint
parallel_episodes: 16           # in a batch
validation_episodes: 64         # at most; spread evenly over the split

features: summary               # or extended, or raw, the observation as it is
shaped_reward: true             # learn from what a step saves against the default plan
reward_gain: 5                  # brings those savings to order one

hidden: [64, 64]
activation: tanh
learning_rate: 0.002            # falls linearly over the run
gamma: 1.0
batch_size: 512                 # the nearest size that divides a batch of episodes is used

# As in Stable-Baselines3.
n_epochs: 4
gae_lambda: 0.6
clip_range: 0.2
ent_coef: 0.0
log_std_init: -0.4

# A central agent makes one decision per dispatch, where the users of year39 make eight.
when_central:
  steps: 150000
  checkpoint_steps: 15000
  batch_size: 128
  learning_rate: 0.0005
