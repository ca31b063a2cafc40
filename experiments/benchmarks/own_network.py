"""``pretrain`` on the built-in MCAE, against the same network and loss given as a user's own."""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import optax

import hsijax
from experiments.tables import print_header, print_row

STEPS, REPEATS = 200, 5


def measure(method: Any, **own: Any) -> tuple[float, float, np.ndarray]:
    """Patches a second, the seconds of the whole call, and the losses."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        hsijax.pretrain(method, [cube], folder, steps=STEPS, **own)
        seconds = time.perf_counter() - start
        rows = np.genfromtxt(Path(folder, "history.csv"), delimiter=",", names=True)
    return 1 / np.mean(1 / rows["patches_a_second"][10:]), seconds, rows["loss"]


warnings.simplefilter("ignore", hsijax.HsijaxWarning)
cube, network = hsijax.datasets.indian_pines()[0].read(), hsijax.nn.MCAE(32, masking=0.75)
loss = partial(hsijax.losses.mcae, network=network, whitening=0.3)
sides = {
    "Built in": partial(measure, "mcae"),
    "The user's": partial(measure, network, loss=loss, optimizer=optax.nadam(2e-3)),
}
rounds = [[side() for side in sides.values()] for _ in range(REPEATS)]
np.testing.assert_allclose(rounds[0][0][2][:10], rounds[0][1][2][:10], rtol=1e-3)
print_header("Network", "Patches a second", f"The whole call of {STEPS} steps, s")
for k, name in enumerate(sides):
    print_row(name, *np.median([own[k][:2] for own in rounds], axis=0))
