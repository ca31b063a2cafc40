"""``dense-unet`` against other recipes, on scenes that are cut into chips and split by chip."""

import argparse

import numpy as np

import hsijax
from experiments import results, scenes
from hsijax import Chips

#: The side of a chip, by scene.
SIDES = {"salinas_pca3": 32, "slovenia_a": 16}
RECIPES = "dense-unet", "auto", "unet", "svm"


def cut(cube: np.ndarray, truth: np.ndarray, side: int, seed: int, name: str = "chips") -> Chips:
    """Of the chips with labels, a random 60 % train, 10 % validate and 30 % test."""
    windows = hsijax.Window(0, 0, *truth.shape).blocks(side, side)
    pairs = [(cube[w.slices], truth[w.slices]) for w in windows if truth[w.slices].any()]
    order = np.random.default_rng(seed).permutation(len(pairs))
    parts = np.split(order, [round(share * len(pairs)) for share in (0.6, 0.7)])
    train, validation, test = ([pairs[k] for k in part] for part in parts)
    return Chips.of(train, validation, test, name=name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("splits", nargs="?", type=int, default=5)
    splits, rows = range(parser.parse_args().splits), []
    for stem, side in SIDES.items():
        scene, truth, _ = scenes.load(stem)
        for split in splits:
            chips = cut(scene.read(), truth.to_array(), side, scenes.FIRST_SEED + split, stem)
            for row in hsijax.sweep(chips, recipes=RECIPES, trials=1, seed=split).rows:
                scores = {key: row[key] for key in ("oa", "aa", "miou")}
                rows.append({"case": stem, "method": row["recipe"], "seed": split, **scores})
                print(rows[-1], flush=True)
    results.write(results.FOLDER / "chips-scenes.csv", rows)


if __name__ == "__main__":
    main()
