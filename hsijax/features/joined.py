"""The projections that several views begin with, as one matrix product over the bands."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.features.projections import MNF, PCA
from hsijax.features.scalers import Standardize, UnitLength
from hsijax.features.unshaded import UnshadedBands, UnshadedMNF
from hsijax.ops.chunks import map_pixels
from hsijax.ops.moments import product
from hsijax.ops.padding import channel_rung, padded
from hsijax.shapes import Image
from hsijax.stage import Feature, State

Head = tuple[Feature, ...]


class Folded(NamedTuple):
    """``x @ matrix + offset + light * log(|x| + dark)``, with ``x / |x|`` first if ``unit``."""

    matrix: Any
    offset: Any
    unit: Any
    light: Any
    dark: Any


def heads_of(views: Iterable[Head]) -> list[Head]:
    """The views' first stages, up to a projection. None, unless there are several to join."""
    heads = list(dict.fromkeys(filter(None, map(_head, views))))
    return sorted(heads, key=repr) if heads[1:] else []


def _head(view: Head) -> Head:
    for depth, kind in enumerate(map(type, view)):
        if kind in (PCA, MNF) or (kind is UnshadedMNF and not depth):
            return view[: depth + 1]
        if kind not in (Standardize, UnshadedBands) and (kind is not UnitLength or depth):
            break
    return ()


def padded_bands(views: Sequence[Head], bands: int) -> int:
    """The bands' rung, if bands of zeros change none of these views, nor their widths."""
    heads: list[Any] = [*map(_head, views)]
    narrowed = all(head and head[-1].components < bands for head in heads)
    return channel_rung(bands) if narrowed and heads_of(views) else bands


def folded(head: Head, states: Mapping[Head, State], bands: int) -> Folded:
    """In float64 on the host, from the last stage to the first. ``bands`` may count padding."""
    kind, last = type(head[-1]), _on_host(states[head])
    matrix, offset = last["axes"], -last["centre"] @ last["axes"]
    light, dark = np.zeros_like(offset), 1.0
    if kind is UnshadedMNF:
        matrix = np.pad(matrix, ((0, 0), (1, 0)))
        offset = np.append(-last["level"] * last["gain"], offset)
        light, dark = np.append(last["gain"], light), last["dark"].item()
    for depth in range(len(head) - 1, 0, -1):
        if state := _on_host(states[head[:depth]]):
            if "along" in state:
                matrix = matrix - state["cut"] * np.outer(state["along"], state["along"] @ matrix)
            matrix = state["gain"][:, None] * matrix
            offset = offset - state["centre"] @ matrix
    unit = type(head[0]) in (UnitLength, UnshadedMNF)
    parts = padded(matrix, (bands,)), offset, unit, light, dark
    return Folded(*(np.asarray(part, np.float32) for part in parts))


def project(heads: list[Folded], image: Image) -> list[Image]:
    matrix = jnp.concatenate([head.matrix for head in heads], axis=1)
    cuts = np.cumsum([len(head.offset) for head in heads])[:-1]

    def of_pixels(pixels: Array) -> list[Array]:
        length = jnp.linalg.norm(pixels, axis=-1, keepdims=True)
        return [
            part * jnp.where(head.unit * length > 0, 1 / length, 1)
            + head.offset[None]
            + head.light[None] * jnp.log(length + head.dark)
            for head, part in zip(heads, jnp.split(product(pixels, matrix), cuts, 1), strict=True)
        ]

    return map_pixels(of_pixels, image)


def _on_host(state: State) -> dict[str, np.ndarray]:
    return {name: np.asarray(value, float) for name, value in state.items()}
