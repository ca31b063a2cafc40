"""Checks of the stage contract, for built-in stages and for your own.

    from hsijax.conformance import check_stage
    check_stage(MyStage())

Each check raises ``AssertionError`` on a breach. Stages run with products in full float32, so that
an accelerator's own rounding is no breach.
"""

import tempfile
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from numpy.typing import ArrayLike

from hsijax.errors import InputError
from hsijax.ops.padding import padded
from hsijax.ops.platforms import accelerated
from hsijax.pipeline.stage_calls import call
from hsijax.scene import Window
from hsijax.stage import (
    Classifier,
    Examples,
    Feature,
    Pixels,
    Smoother,
    Source,
    Stage,
    State,
    Tile,
    build,
    table_of,
)
from hsijax.storage.checkpoints import read_tree, write_tree

_SHAPE, _BANDS, _CLASSES = (44, 37), 8, 3
_REORDERING = 2e-3  # the least tolerance on an accelerator, which may add in any order


def _call(stage: Stage, method: Literal["fit", "apply"], *arguments: Any) -> Any:
    with jax.default_matmul_precision("highest"):
        return call(stage, method, *arguments)


def _assert_close(found: np.ndarray, expected: np.ndarray, tolerance: float, why: str) -> None:
    tolerance = max(tolerance, _REORDERING * accelerated())
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance, err_msg=why)


@dataclass(frozen=True, eq=False)
class Case:
    """A stage on a small oblong scene of three fields, with a hole of invalid pixels."""

    stage: Stage
    channels: int = _BANDS
    junk: float = 0.0  # the value at invalid pixels
    shape: tuple[int, int] = _SHAPE

    @cached_property
    def inputs(self) -> tuple[np.ndarray, Tile, Examples]:
        rng = np.random.default_rng(0)
        rows, cols = np.indices(self.shape)
        truth = (rows // 15 + cols // 19) % _CLASSES
        image: np.ndarray = rng.normal(size=(_CLASSES, self.channels))[truth]
        image += 0.4 * rng.normal(size=image.shape)
        odds = np.exp(1.5 * np.eye(_CLASSES)[truth] + rng.normal(size=(*self.shape, _CLASSES)))
        valid = ~Window(18, 12, 4, 7).holds(rows, cols)
        image, probabilities = (
            np.where(valid[..., None], values, self.junk).astype(np.float32)
            for values in (image, odds / odds.sum(axis=-1, keepdims=True))
        )
        picked = rng.permutation(np.argwhere(valid)).astype(np.int32)

        def pixels(at: np.ndarray, real: int) -> Pixels:
            index = np.arange(len(at), dtype=np.int32)
            classes = truth[*at.T].astype(np.int32)
            if self.multi_label:
                classes = np.eye(_CLASSES, dtype=np.int32)[classes]
            return Pixels._make([*at.T, classes, index, index < real])

        examples = Examples(pixels(picked[:40], 36), pixels(picked[40:56], 15), _CLASSES)
        names = (*getattr(self.stage, "views", ()), *getattr(self.stage, "guides", ()), "image")
        tile = Tile.of(valid, dict.fromkeys(names, image), fitted=True).seeded(examples.train)
        return probabilities if isinstance(self.stage, Smoother) else image, tile, examples

    @property
    def multi_label(self) -> bool:
        return isinstance(self.stage, Classifier) and self.stage.present_from is not None

    @cached_property
    def bound(self) -> Any:
        centres, width = np.linspace(400, 2500, self.channels), 2100 / max(self.channels - 1, 1)
        bands = {"wavelengths": centres, "widths": np.full(self.channels, width)}
        return self.stage.bound(Source(examples=self.inputs[2], **bands))  # type: ignore[arg-type]

    def fit_arguments(self) -> tuple[Any, ...]:
        values, tile, examples = self.inputs
        if isinstance(self.stage, Feature):
            return values, tile
        return (tile, examples) if isinstance(self.stage, Classifier) else (tile,)

    def apply_arguments(self, window: Window | None = None) -> tuple[Any, ...]:
        values, tile, _ = self.inputs
        if window:
            views = {name: view[window.slices] for name, view in tile.views.items()}
            seeds, values = tile.seeds[window.slices], values[window.slices]
            tile = Tile.of(
                tile.valid[window.slices], views, origin=window[:2], fitted=True, seeds=seeds
            )
        return (tile,) if isinstance(self.stage, Classifier) else (values, tile)

    def fit(self, *arguments: Any) -> State:
        return _call(self.bound, "fit", jax.random.key(0), *(arguments or self.fit_arguments()))

    def apply(self, state: State, window: Window | None = None) -> np.ndarray:
        return np.asarray(_call(self.stage, "apply", state, *self.apply_arguments(window)))

    @cached_property
    def state(self) -> State:
        return self.fit()

    @cached_property
    def output(self) -> np.ndarray:
        return self.apply(self.state)

    def assert_same(self, other: ArrayLike, why: str, tolerance: float = 1e-4) -> None:
        valid = np.asarray(self.inputs[1].valid)
        _assert_close(np.asarray(other)[valid], self.output[valid], tolerance, why)


_case = cache(Case)  # all checks of a stage share its fit


def check_shapes(stage: Stage, channels: int = _BANDS) -> None:
    case = _case(stage, channels)
    output = case.output[np.asarray(case.inputs[1].valid)]
    assert case.output.shape[:-1] == _SHAPE, "the output is not an image of the input's size"
    assert output.dtype == np.float32, "the output is not float32"
    assert np.isfinite(output).all(), "the output is not finite"
    if not isinstance(stage, Feature):
        assert output.shape[1] == _CLASSES, "the output is not one probability a class"
        assert output.min() >= 0 and output.max() <= 1 + 1e-4, "a probability is not from 0 to 1"
        if not case.multi_label:
            sums = output.sum(axis=1)
            assert_allclose(sums, 1, atol=1e-4, err_msg="probabilities do not sum to 1")


def check_same_seed(stage: Stage, channels: int = _BANDS) -> None:
    case = _case(stage, channels)
    case.assert_same(case.apply(case.fit()), "the same key gave another result", tolerance=1e-6)


def check_jit_and_vmap(stage: Stage, channels: int = _BANDS) -> None:
    """Two keys under ``jit(vmap(...))`` give what each gives alone. Host stages are exempt."""
    if stage.host:
        return
    case = _case(stage, channels)

    def run(key: jax.Array, fitting: Any, applying: Any) -> Any:
        return case.bound.apply(case.bound.fit(key, *fitting), *applying)

    keys = jnp.stack([jax.random.key(1), jax.random.key(0)])
    arguments = case.fit_arguments(), case.apply_arguments()
    with jax.default_matmul_precision("highest"):
        both = jax.jit(jax.vmap(run, (0, None, None)))(keys, *arguments)
    # Other rounding may tip a tie, such as between two superpixels.
    same = np.isclose(both[1], case.output, rtol=5e-3, atol=5e-3)[np.asarray(case.inputs[1].valid)]
    assert same.mean() > 0.98, "vmap changed the result"


def check_masks(stage: Stage, channels: int = _BANDS) -> None:
    other = Case(stage, channels, junk=1e3)
    _case(stage, channels).assert_same(other.output, "values at invalid pixels reached valid ones")


def check_padding(stage: Stage, channels: int = _BANDS) -> None:
    """Examples that are not ``present`` have no effect on a classifier."""
    if not isinstance(stage, Classifier):
        return
    case = _case(stage, channels)
    (tile, examples), values = case.fit_arguments(), 2 if case.multi_label else _CLASSES
    train, validation = (
        p._replace(classes=np.where(p.present, p.classes.T, (p.classes.T + 1) % values).T)
        for p in (examples.train, examples.validation)
    )
    changed = replace(examples, train=train, validation=validation)
    case.assert_same(case.apply(case.fit(tile, changed)), "padding reached the fit")


def check_halo(stage: Stage, channels: int = _BANDS) -> None:
    """A window with its halo gives the whole scene's result; nearly so if the halo is not exact."""
    case, core = _case(stage, channels), Window(23, 20, 6, 5)
    state, whole = case.state, case.output
    halo = stage.halo(state)
    if (extra := halo.pixels + halo.stride - core.row) > 0:  # or the window would be the scene
        case = Case(stage, channels, shape=(_SHAPE[0] + extra, _SHAPE[1]))
        core, whole = core._replace(row=core.row + extra), case.apply(state)
    window = core.grow(halo.pixels).intersect(Window(0, 0, *case.shape)).aligned(halo.stride)
    part = case.apply(state, window)[core.relative_to(window).slices]
    tolerance = 1e-4 if halo.exact else 5e-2
    _assert_close(part, whole[core.slices], tolerance, "the halo is too small")


def check_paddable(stage: Stage, channels: int = _BANDS) -> None:
    """If it says so, invalid pixels below and to the right change nothing."""
    if not stage.paddable:
        return
    case, (rows, cols) = _case(stage, channels), _SHAPE

    def pad(values: np.ndarray) -> np.ndarray:
        return padded(values, (rows + 5, cols + 3)) if values.shape[:2] == _SHAPE else values

    applying = jax.tree.map(pad, case.apply_arguments())
    output = _call(stage, "apply", case.state, *applying)
    case.assert_same(output[:rows, :cols], "padding the tile changed the result")
    fitting = jax.tree.map(lambda x: pad(x) if np.ndim(x) else x, case.fit_arguments())
    state = case.fit(*fitting)
    case.assert_same(case.apply(state), "padding the tile changed the fit", tolerance=2e-3)
    if isinstance(stage, Smoother):
        more = padded(applying[0], (*applying[0].shape[:2], _CLASSES + 2))
        kept = _call(stage, "apply", case.state, more, applying[1])[:rows, :cols, :_CLASSES]
        case.assert_same(
            kept / (kept.sum(axis=-1, keepdims=True) + 1e-30), "added classes had an effect"
        )


def check_save_and_load(stage: Stage, channels: int = _BANDS) -> None:
    case = _case(stage, channels)
    assert build(Stage, table_of(stage)) == stage, "the stage's table builds another stage"
    with tempfile.TemporaryDirectory() as folder:
        outline = write_tree(Path(folder) / "state", case.state)
        restored = read_tree(Path(folder) / "state", outline)
    _assert_close(case.apply(restored), case.output, 0, "the stored state gives another result")


def check_stage(stage: Stage, channels: int = _BANDS) -> None:
    """Run every check, on an image of so many ``channels`` from 400 to 2,500 nm."""
    if channels < 1:
        raise InputError(f"channels must be at least 1, not {channels}.")
    _case.cache_clear()  # the stage's files may have changed
    try:
        check_shapes(stage, channels)
    except (TypeError, ValueError) as error:
        error.add_note(
            f"The image has {channels} channels. For others, give check_stage channels=N."
        )
        raise
    check_same_seed(stage, channels)
    check_jit_and_vmap(stage, channels)
    check_masks(stage, channels)
    check_padding(stage, channels)
    check_halo(stage, channels)
    check_paddable(stage, channels)
    check_save_and_load(stage, channels)
