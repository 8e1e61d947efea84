"""Compare `Evaluation.gradient` with central differences, and exit with 1 if any differs.

    python scripts/check_gradients.py [SCENARIO ...]

`cdr_baselines.studies.gradients` describes the method.
"""

import sys

import cdr_env
from cdr_baselines.studies import gradients

wrong = False
for name in sys.argv[1:] or cdr_env.list_scenarios():
    env = cdr_env.parallel_env(name)
    errors, gaps, retried = gradients.check_gradients(env)
    smooth = gaps <= gradients.TOLERANCE
    wrong |= bool(errors[smooth].max() > gradients.TOLERANCE)
    ratio = gradients.time_against_an_evaluation(*gradients.outlook_and_loads(env, 0))
    print(
        f"{name}: {sum(~smooth)} of {len(gaps)} cases are not smooth, and {retried} needed "
        f"another step. The largest error is {errors[smooth].max():.1e}. A gradient takes "
        f"{ratio:.2f} evaluations."
    )
sys.exit(int(wrong))
