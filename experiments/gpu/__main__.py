"""Check hsijax on a GPU against the CPU, and time it beside its peers on the same card."""

import argparse
import math
import os
import sys
import time
from pathlib import Path

from experiments.gpu.cases import CHECKS, FEW_RECIPES, TIMINGS, cases, machine
from experiments.gpu.schedule import Run
from experiments.gpu.workers import QUICK_COMPILER, Worker, WorkerError

_MINUTES = 7.75
_BYTES_A_WORKER = 4 * 10**9  # of the card, with CUDA's own


def main() -> int:
    start, options = time.monotonic(), _options()
    on_gpu = not (options.tiny or options.cpu)
    first_card = os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0]
    environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "CUDA_VISIBLE_DEVICES": first_card}
    if not on_gpu:
        environment = {"JAX_PLATFORMS": "cpu", "HSIJAX_ACCELERATOR_PATH": "1"}
    if options.tiny:  # PyTorch's threads would spin while they wait for a core
        environment |= QUICK_COMPILER | {"OMP_WAIT_POLICY": "PASSIVE"}
    try:
        with Worker(environment) as worker:
            found = worker.call(machine, on_gpu)
    except WorkerError as error:
        found = {"refusal": f"hsijax could not be started. {error}"}
    if "refusal" in found:
        print(f"Error: {found['refusal']}", file=sys.stderr)
        return 2

    print(f"Running on {found['devices']}, with JAX {found['versions']['jax']}", flush=True)
    minutes = options.minutes or (_MINUTES if on_gpu else None)
    header = {"on_gpu": on_gpu, "tiny": options.tiny, **found}
    # Each worker has a second process, for the CPU's side.
    by_cores = math.ceil(0.75 * found["cores"])
    workers = min(by_cores, (found["free_bytes"] or 10**12) // _BYTES_A_WORKER)
    checks = [case for case in options.cases if case not in TIMINGS]
    options.output.parent.mkdir(parents=True, exist_ok=True)
    with Run(options.output, header, options.cases, minutes and start + 60 * minutes) as run:
        run.time([case for case in options.cases if case in TIMINGS], environment)
        run.check(checks, environment | ({} if on_gpu else QUICK_COMPILER), workers)

    others = [case for case, outcome in run.outcomes.items() if outcome["status"] != "passed"]
    passed, seconds = len(options.cases) - len(others), time.monotonic() - start
    print(f"\n{passed} of {len(options.cases)} passed in {seconds:.0f} s. See {options.output}.")
    if not on_gpu:
        print("This ran on a CPU, so its timings say nothing of a GPU.")
    if others:
        print(f"Failed or not run: {' '.join(others)}")
    return 1 if others else 0


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m experiments.gpu", description=__doc__)
    add, parts = parser.add_argument, ", ".join(CHECKS + TIMINGS)
    add("parts", nargs="*", metavar="PART", help=f"of {parts}, or recipes/NAME; by default all")
    add("--tiny", action="store_true", help="run small sizes on the CPU, as if it were a GPU")
    add("--cpu", action="store_true", help="the same at the full sizes, which is slow")
    add("--few-recipes", action="store_true", help=f"of the recipes, only {', '.join(FEW_RECIPES)}")
    add("--output", type=Path, default=Path("build/gpu.json"), help="by default %(default)s")
    add("--minutes", type=float, help=f"the time limit; by default {_MINUTES} on a GPU")
    options = parser.parse_args()
    names = {case: {case, case.split("/")[0]} for case in cases(options.few_recipes)}
    if unknown := set(options.parts).difference(*names.values()):
        parser.error(f"{', '.join(sorted(unknown))} is no part. Choose from: {' '.join(names)}")
    wanted = set(options.parts or names)
    options.cases = [case for case, own in names.items() if own & wanted]
    return options


if __name__ == "__main__":
    sys.exit(main())
