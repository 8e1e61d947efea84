"""Time Grid2Op's do-nothing step on 36 substations, for docs/speed.md.

Run it in an environment of its own: `pip install grid2op lightsim2grid`.
"""

import statistics
import time
import warnings
from importlib.metadata import version

import grid2op
from lightsim2grid import LightSimBackend

warnings.simplefilter("ignore")
env = grid2op.make("l2rpn_neurips_2020_track1", test=True, backend=LightSimBackend())
nothing, seconds = env.action_space({}), []
env.reset(seed=0)
while len(seconds) < 3000:
    start = time.process_time()
    *_, ended, _ = env.step(nothing)
    seconds.append(time.process_time() - start)
    if ended:
        env.reset()  # not timed, unlike ours
print(f"Grid2Op {version('grid2op')}, LightSim2Grid {version('lightsim2grid')}")
print(f"{env.n_sub} substations: {statistics.mean(seconds) * 1e6:.0f} µs a step")
