"""Whole processes: the command line's start-up, and the time and memory of large studies.

python benchmarks/process.py
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

DESIGN = ["-m", "jaxkernel", "design", "--c", "11", "--y0", "(1+x)*sin(pi*x)"]
STUDY = """
import json, resource, sys, time
import numpy as np, jaxkernel as jk
problem, seconds = jk.Problem(jk.Plant(11), "(1+x)*sin(pi*x)"), {10_000: [], 100_000: []}
jk.study(problem, c=[11])
for count in 3 * list(seconds):
    began = time.perf_counter()
    assert jk.study(problem, c=np.linspace(10, 14, count)).success.all()
    seconds[count].append(time.perf_counter() - began)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(json.dumps([*map(np.median, seconds.values()), peak]))
"""


def run(arguments, cache):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments],
        env=environment | {"XDG_CACHE_HOME": cache},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - began, done.stdout


def main():
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append(
                [run(a, cache)[0] for a in (["-c", "import jax, jaxopt"], DESIGN, DESIGN)]
            )
    imports, first, later = map(statistics.median, zip(*rounds, strict=True))
    print(f"import jax, jaxopt: {imports:.2f} s")
    print(
        f"jaxkernel design: {first / imports:.1f} times that at first, {later / imports:.1f} after"
    )
    with tempfile.TemporaryDirectory() as cache:
        small, large, peak = json.loads(run(["-c", STUDY], cache)[1])
    print(f"100,000 designs: {large:.1f} s, {large / small:.1f} times 10,000, {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
