"""The command line of an experiment whose parts each take a range of seeds."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import hsijax
from experiments import results
from experiments.results import Row
from experiments.scenes import FIRST_SEED


def run(
    description: str | None,
    script: str,
    parts: Mapping[str, Callable[[range], Iterable[Row]]],
    form: Callable[[Sequence[Row]], str],
    trials: int = 10,
) -> None:
    """Each part's trials go to ``SCRIPT-PART.csv``, and are printed in ``form``."""
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("trials", nargs="?", default=trials, type=int)
    parser.add_argument("--seed", default=FIRST_SEED, type=int, help="tune on others")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--results", type=Path, default=results.FOLDER, help="the CSVs' folder")
    options = parser.parse_args()
    for part in options.only:
        if rows := list(parts[part](range(options.seed, options.seed + options.trials))):
            results.write(options.results / f"{script}-{part}.csv", rows)
            print(f"\n{script}-{part}\n\n{form(rows)}", flush=True)
