"""A run's two pictures, as PNG bytes."""

import io

import jax
import numpy as np

from hsijax.graphics.figures import figure
from hsijax.pretraining.objectives.objective import Objective
from hsijax.shapes import Variables


def loss_picture(history: np.ndarray) -> bytes:
    png, stages = io.BytesIO(), np.unique(history[:, 0])
    with figure(1 + 2.6 * len(stages), 3, png) as drawing:
        panels = drawing.subplots(1, len(stages), squeeze=False)[0]
        for axes, stage in zip(panels, stages, strict=True):
            _, steps, loss, validation, *_ = history[history[:, 0] == stage].T
            known = np.isfinite(validation)
            axes.plot(steps, loss, linewidth=0.6, label="training")
            axes.plot(steps[known], validation[known], "o-", markersize=3, label="validation")
            axes.set(title=f"Stage {stage:.0f}", xlabel="step")
        panels[0].set_ylabel("loss")
        panels[0].legend(frameon=False)
        drawing.tight_layout()
    return png.getvalue()


def reconstruction_picture(
    objectives: list[Objective], stages: list[Variables], patches: np.ndarray | jax.Array
) -> bytes:
    """A row for each stage: the first three channels of its input, beside what it makes of them."""

    def colours(image: np.ndarray, like: np.ndarray) -> np.ndarray:
        image, like = (np.asarray(x, float).take(range(3), -1, mode="wrap") for x in (image, like))
        low, high = np.quantile(like, [0.02, 0.98], axis=(0, 1))
        return np.clip((image - low) / np.maximum(high - low, 1e-6), 0, 1)

    png, x = io.BytesIO(), patches.astype(np.float32)
    with figure(2.4 * len(patches), 0.3 + 1.25 * len(stages), png) as drawing:
        rows = drawing.subplots(len(stages), 2 * len(patches), squeeze=False)
        for number, (objective, variables) in enumerate(zip(objectives, stages, strict=True)):
            (given, decoded), x = _through(objective, variables, x)
            for k, axes in enumerate(rows[number]):
                axes.imshow(colours((given, decoded)[k % 2][k // 2], given[k // 2]))
                axes.set(xticks=[], yticks=[], title=("input", "rebuilt")[k % 2] * (number == 0))
            rows[number][0].set_ylabel(f"Stage {number + 1}")
    return png.getvalue()


_through = jax.jit(lambda o, v, x: (o.reconstruct(v, x), o.advance(v, x)), static_argnums=0)
