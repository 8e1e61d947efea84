# The settings of `cdr train --algo ppo`, tuned on train and validation days.
# A file given with --settings changes any of these keys but the `when_` ones, and may add `signals`.
format: 1
algo: ppo
reward: user
carbon_damage_per_t: 190        # for the signal climate and the two rewards that count the climate cost
central: false
action: setpoint                # or schedule, with the reward price
seed: 0

# A step is one decision of one agent. Both counts are rounded up to whole batches of episodes.
steps: 1200000
checkpoint_steps: 120000        # between validations, each of which writes a checkpoint
parallel_episodes: 16           # in a batch
validation_episodes: 64         # at most; spread evenly over the split

features: portable              # or summary, or raw, the observation as it is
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
  features: summary
  steps: 150000
  checkpoint_steps: 15000
  batch_size: 128
  learning_rate: 0.0005

# A correction to a schedule is small, and its shaped reward already holds most of what it does later.
when_schedule:
  steps: 300000
  checkpoint_steps: 60000
  parallel_episodes: 8
  learning_rate: 0.001
  gamma: 0.8
  batch_size: 256
  log_std_init: -1.7
