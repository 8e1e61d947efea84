"""For docs/speed.md: the peak memory of a vector environment as it plays a million steps."""

from cdr_baselines.studies.growth import peak_megabytes
from cdr_baselines.studies.speed import VECTOR_SIZE, Runner

runner, seed = Runner("paper39", VECTOR_SIZE), 0
for mark in (10_000, 100_000, 500_000, 1_000_000):
    while runner.steps < mark:
        runner.play(seed)
        seed += 1
    fallbacks = runner.timing().fallbacks
    print(f"{runner.steps:,} steps: {peak_megabytes():.1f} MB, {fallbacks} fallbacks", flush=True)
