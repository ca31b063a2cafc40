"""Two stages of an SMCAE, stopped by SIGTERM and resumed, against an unbroken run on the CPU."""

import signal
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

import hsijax
from experiments.gpu.checks.reference import beside_cpu
from experiments.gpu.figures import Figure, Figures
from experiments.gpu.scenes import indian_pines

STEPS = 20
SETTINGS = {"stages": 2, "width": 8, "components": 8, "patch": 16, "validate_every": 10}


def run() -> Figures:
    (stopped_at, found), expected = beside_cpu(_stopped_and_resumed, unbroken)
    yield Figure("steps before the stop", stopped_at, least=1, most=2 * STEPS - 1)
    yield Figure("steps in all", len(found), least=2 * STEPS, most=2 * STEPS)
    yield Figure("largest gap in a loss, %", 100 * np.abs(found / expected - 1).max(), most=3)
    yield Figure("the first stage's last loss over first", found[STEPS - 1] / found[0], most=0.9)


def unbroken() -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        _pretrain(Path(name))
        return _losses(Path(name))


def _stopped_and_resumed() -> tuple[int, np.ndarray]:
    with tempfile.TemporaryDirectory() as name:
        folder, ended = Path(name), threading.Event()

        def stop_at_a_checkpoint() -> None:
            # The first stage waits for its checkpoints, so the signal comes before the second ends.
            while not ended.wait(0.005):
                if (folder / "checkpoints").exists():
                    return signal.raise_signal(signal.SIGTERM)

        threading.Thread(target=stop_at_a_checkpoint).start()
        try:
            with suppress(KeyboardInterrupt):
                _pretrain(folder)
        finally:
            ended.set()
        stopped_at = len(_losses(folder))
        _pretrain(folder)
        hsijax.nn.pretrained(name)
        return stopped_at, _losses(folder)


def _pretrain(folder: Path) -> None:
    cubes = [indian_pines().scene]
    hsijax.pretrain("smcae", cubes, folder, steps=STEPS, settings=SETTINGS, checkpoint_every=5)


def _losses(folder: Path) -> np.ndarray:
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True, ndmin=1)["loss"]
