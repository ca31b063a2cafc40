"""Turn a trained network into a program that needs none of its code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.errors import InputError
from hsijax.ops.exported import Exported, require_flatbuffers, require_harmless
from hsijax.pretraining.objectives.checks import example, explained
from hsijax.pretraining.objectives.objective import Objective
from hsijax.pretraining.objectives.reach import reach_of
from hsijax.pretraining.settings import Settings
from hsijax.shapes import Variables
from hsijax.training.variables import plain, restored

_PLATFORMS = "cpu", "cuda", "tpu"
#: From plain variables, one image and its wavelengths to features.
Features = Callable[[Variables, Array, Array], Array]


def check_export(objective: Objective, settings: Settings, channels: int) -> None:
    """Refuse, before it is trained, a network whose features could not be kept."""
    require_flatbuffers()
    x, facts = example(settings, channels)
    with explained("Exporting the network's features", (1, *x.shape[1:])):
        outline = objective.outline(x)
        features = partial(_of_image, objective, outline)
        program = _exported(features, jax.eval_shape(plain, outline), x.shape[1:])
    require_harmless(program.mlir_module())

    def rows_of(side: int) -> int | None:
        patch = jax.ShapeDtypeStruct((1, side, side, channels), "f4")
        with suppress(Exception):  # whatever a network raises that takes only its own size
            found = jax.eval_shape(objective.features, outline, patch, {"wavelengths": centres})
            return found.shape[1] if found.ndim == 4 else 1
        return None

    centres, side = facts["wavelengths"][:1], settings.patch
    if 1 < (rows := rows_of(side) or side) < side and rows_of(2 * side) == side + rows:
        raise InputError(
            f"The network cuts a patch's {side} rows down to {rows}, so its border has no "
            'features. Use padding="SAME".'
        )


def export(
    objective: Objective, settings: Settings, variables: Variables, wavelengths: np.ndarray
) -> Exported:
    """``variables`` are plain, and ``wavelengths`` are those of any cube of the corpus."""
    patch, channels, centres = settings.patch, len(wavelengths), jnp.asarray(wavelengths)
    features = partial(_of_image, objective, objective.outline(example(settings, channels)[0]))
    one = jax.jit(features).lower(variables, np.zeros((patch, patch, channels), "f4"), wavelengths)
    held = one.compile().memory_analysis()
    size = held.temp_size_in_bytes + held.output_size_in_bytes if held else 0

    def stored(rows: object, cols: object, **facts: object) -> Exported:
        with _without_file_names():
            program = _exported(features, variables, (rows, cols, channels))
            code = bytes(program.serialize(vjp_order=1))
        floats = channels + size // (4 * patch**2)
        facts["reads_wavelengths"] = objective.reads_wavelengths
        return Exported(code=code, channels=channels, floats=floats, **facts)  # type: ignore[arg-type]

    if one.out_info.shape[0] < patch:
        return stored(patch, patch, form="pixel", side=patch, margin=patch // 2, stride=1)
    # Fine-tuning may open a gate that is still exactly zero.
    opened = variables | {"params": jax.tree.map(_without_zeros, variables["params"])}
    if reach := reach_of(lambda x: features(opened, x, centres), patch, channels):
        for side in sorted({reach.stride, 4 * reach.stride, patch}):
            least = [f"{name} >= {side // reach.stride}" for name in ("rows", "cols")]
            with suppress(Exception):  # whatever code raises that needs its sizes as numbers
                rows, cols = jax.export.symbolic_shape("rows, cols", constraints=least)
                form = {"form": "image", "margin": reach.pixels, "stride": reach.stride}
                return stored(reach.stride * rows, reach.stride * cols, side=side, **form)
    margin = min(patch // 4, reach.pixels if reach else patch)
    return stored(patch, patch, form="patch", side=patch, margin=margin, stride=patch - 2 * margin)


def _without_zeros(weights: np.ndarray) -> np.ndarray:
    return np.where(weights == 0, 0.1, weights).astype(weights.dtype)


def _of_image(
    objective: Objective, outline: Variables, variables: Variables, x: Array, wavelengths: Array
) -> Array:
    """At the image's size, or as a single pixel if the network gives one vector."""
    facts = {"wavelengths": wavelengths[None]}
    found = objective.features(restored(variables, outline), x[None], facts)
    if found.ndim == 2 and found.shape[0] == 1:
        return found[None].astype(jnp.float32)
    sides = list(zip(x.shape[:2], found.shape[1:3], strict=False))
    if found.ndim != 4 or found.shape[0] != 1 or any(whole % own != 0 for whole, own in sides):
        raise InputError(
            f"The network's features have the shape {found.shape} for patches of {(1, *x.shape)}. "
            "They must be (n, rows, cols, features), at the patch's size or at a half, a third and "
            "so on, or else (n, features) for the patch's middle pixel."
        )
    if found.shape[1:3] == (1, 1):
        return found[0].astype(jnp.float32)
    (down, across), width = (whole // own for whole, own in sides), found.shape[3]
    blocks = found.shape[1], down, found.shape[2], across, width
    enlarged = jnp.broadcast_to(found[0, :, None, :, None], blocks)
    return enlarged.reshape(*x.shape[:2], width).astype(jnp.float32)


def _exported(features: Features, variables: Variables, shape: tuple) -> jax.export.Exported:
    """For any number of images. By ``vmap``, so that the network itself sees a plain 1."""
    (count,) = jax.export.symbolic_shape("n", scope=getattr(shape[0], "scope", None))
    like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), variables)
    images, wavelengths = (jax.ShapeDtypeStruct(own, "f4") for own in ((count, *shape), shape[2:]))
    batched = jax.jit(jax.vmap(features, (None, 0, None)))
    return jax.export.export(batched, platforms=_PLATFORMS)(like, images, wavelengths)


@contextmanager
def _without_file_names() -> Iterator[None]:
    """Or the program, and every model that is shared with it, would name the user's folders."""
    option = "jax_traceback_in_locations_limit"
    before = jax.config.values[option]
    jax.config.update(option, 0)
    try:
        yield
    finally:
        jax.config.update(option, before)
