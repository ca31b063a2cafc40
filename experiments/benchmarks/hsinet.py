"""HSINet-CRF's whole command against the U-Net's, and its cost a pixel on a larger scene."""

import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np

import hsijax
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.timing import alternate
from experiments.hsinet import papers_truth
from experiments.tables import print_header, print_row
from hsijax.stage import Tile

scene, truth, _ = hsijax.datasets.load("indian-pines")
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    np.save(folder / "cube", scene.read())
    splits = {
        "unet-paper": hsijax.splits.fraction(truth, 0.75),
        "hsinet-crf": hsijax.splits.per_class(papers_truth("indian-pines"), 200),
    }
    print_header("Whole command, with an empty cache", "Seconds", "Peak, GB")
    for recipe, split in splits.items():
        np.save(labels := folder / "labels.npy", split.train.to_array())
        words = (folder / "cube.npy", "--labels", labels, "--recipe", recipe, "-o", folder / recipe)
        print_row(recipe, *hsijax_command("classify", *words, cache=folder / "cache"))
    model = hsijax.load(folder / "hsinet-crf/model")

stage, state = model.classifier, model.classifier_state
print_header("The classifier on one tile", "Microseconds a pixel", "Bytes a pixel")
sides, sizes = [], []
for repeats in ((1, 1), (2, 5)):
    image = np.tile(scene.read()[..., :30] / 5000, (*repeats, 1))
    tile = Tile.of(np.ones(image.shape[:2], bool), {"reduced": image})
    program = jax.jit(stage.apply).lower(state, tile).compile()
    sides.append(partial(program, state, jax.device_put(tile)))
    sizes.append((tile.valid.size, program.memory_analysis().temp_size_in_bytes))  # type: ignore[union-attr]
for seconds, (pixels, held) in zip(alternate(*sides), sizes, strict=True):
    print_row(f"{pixels:,} pixels", 1e6 * seconds / pixels, held // pixels)
