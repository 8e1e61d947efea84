"""Run commands beside a local Ray cluster that can reach nothing but loopback.

Ray probes outside addresses as it starts, whatever its settings. So the cluster, and every command
that joins it, lives in a network namespace of its own.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ADDRESS = "{address}"
ISOLATE = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
SETTINGS = ("USAGE_STATS_ENABLED", "ENABLE_WINDOWS_OR_OSX_CLUSTER", "ENABLE_AUTO_CONNECT")


def run_beside_ray(commands, folder):
    """Each command's [code, stdout, stderr]. `ADDRESS` in a command stands for the cluster's."""
    if not shutil.which("unshare") or subprocess.run([*ISOLATE, "true"]).returncode:
        pytest.skip("Ray needs a network namespace, and none can be made")
    variables = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    variables |= {f"RAY_{name}": "0" for name in SETTINGS}
    with tempfile.TemporaryDirectory() as home:  # short, since Ray keeps its sockets there
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        task = json.dumps([[str(word) for word in command] for command in commands])
        inside = [*ISOLATE, sys.executable, __file__, task]
        subprocess.run(inside, env=variables | {"HOME": home}, cwd=folder, check=True)
        return json.loads(Path(home, "answers.json").read_text())


def _inside(commands):
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    assert all(os.environ[f"RAY_{name}"] == "0" for name in SETTINGS)
    assert (Path.home() / "ray_bootstrap_config.yaml").is_file()
    import ray

    try:
        cluster = ray.init(
            "local",
            num_cpus=1,
            include_dashboard=False,
            object_store_memory=100 * 2**20,
            _temp_dir=str(Path.home()),
        )
        answers = []
        for command in commands:
            words = [cluster["gcs_address"] if word == ADDRESS else word for word in command]
            done = subprocess.run(words, capture_output=True, text=True, timeout=600)
            answers.append([done.returncode, done.stdout, done.stderr])
    finally:
        ray.shutdown()
    (Path.home() / "answers.json").write_text(json.dumps(answers))


if __name__ == "__main__":
    _inside(json.loads(sys.argv[1]))
