"""A miniature set of chips, and a recipe that learns it in a moment."""

import numpy as np
from PIL import Image

import hsijax
from tests.support import make_fields

FIELDS = make_fields(rows=48, cols=48, ids=(1, 2, 3, 4), noise=2.0)
WINDOWS = list(hsijax.Window(0, 0, 48, 48).blocks(16, 16))
PARTS = {"train": [0, 1, 3, 5, 7], "val": [2], "test": [4, 6, 8]}
RIDGE = {"classifier": "kernel_ridge"}
DENSE = {"widths": [8, 8], "crop": 16, "batch_size": 4, "least_steps": 60, "epochs": 1}
DENSE = {f"classifier.{key}": value for key, value in DENSE.items()}


def pairs(part, cube=FIELDS.cube, truth=FIELDS.truth):
    return [(cube[WINDOWS[k].slices], truth[WINDOWS[k].slices]) for k in PARTS[part]]


def write_chips(folder, truth=FIELDS.truth):
    """Each part counts its chips from 0, as many public sets do."""
    for part in PARTS:
        for kind in ("images", "masks"):
            (folder / part / kind).mkdir(parents=True)
        for k, (cube, mask) in enumerate(pairs(part, truth=truth)):
            np.save(folder / part / f"images/chip{k}.npy", cube)
            Image.fromarray(np.uint8(mask)).save(folder / part / f"masks/chip{k}.png")
    return folder
