"""Memory and cycles as the compilers for a TPU and a GPU estimate them. Nothing here is timed."""

import json
import sys
from pathlib import Path

from experiments.tables import print_header, print_row
from hsijax.parallel.costs import CHIPS, Cost
from hsijax.parallel.tpus import run_apart, without_network

#: Where `make` puts them, out of JAX's sight: it would load them in every process.
COMPILERS = Path(sys.prefix, "compilers")
LIBTPU = COMPILERS / "tpu/libtpu/libtpu.so"
GROUPS = ("crf", "jobs", "experts", "auto")


def obstacle(platform: str) -> str | None:
    if not (COMPILERS / platform).is_dir():
        return f"the {platform} compiler is not installed: run `make compilers`"
    return None if without_network() else "`unshare -n` is not allowed, so there is a route out"


def costs(platform: str, group: str) -> dict[str, Cost]:
    """Of a group of ``compiled_programs``, by name."""
    if why := obstacle(platform):
        raise RuntimeError(why)
    module = "experiments.benchmarks.compiled_programs"
    printed = run_apart(module, f"{platform} {group}", paths=[str(COMPILERS / platform)])
    return {name: Cost(*own) for name, own in json.loads(printed.splitlines()[-1]).items()}


def peak_share(cost: Cost) -> float:
    chip = CHIPS["TPU v5 lite"]
    return cost.flops / chip.peak / (cost.cycles / chip.clock)


def main() -> None:
    if why := obstacle("tpu") or obstacle("cuda"):
        print(f"Skipped: {why}.")
        return
    print_header("Program", "v5e, MB", "v5e, thousand cycles", "% of its peak", "A100, MB")
    for group in (*GROUPS, "published-alone", "published"):
        tpu, gpu = costs("tpu", group), costs("cuda", group)
        for name, cost in tpu.items():
            sizes = round(cost.memory / 1e6), round(gpu[name].memory / 1e6)
            share = 100 * peak_share(cost) if "published" in group else ""
            print_row(name, sizes[0], round(cost.cycles / 1e3), share, sizes[1])


if __name__ == "__main__":
    main()
