# The settings of `cdr train --algo mappo` are those of ppo.yaml, but for these.
format: 1
algo: mappo
reward: price
action: schedule                # setpoint, with any other reward
