"""Map a scene with a fitted model, tile by tile.

A smoother needs a wide halo but few channels, and the views need many channels but a narrow halo.
So there are two passes, each with its own tiles, and the probabilities are kept in between.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import InputError
from hsijax.metrics.tasks import Task
from hsijax.parallel.costs import within_memory
from hsijax.parallel.devices import require_devices
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.parallel.programs import forget_if_crowded
from hsijax.parallel.threads import one_blas_thread
from hsijax.pipeline.mapping import spot_check
from hsijax.pipeline.mapping.alignment import check_align
from hsijax.pipeline.mapping.classifier_pass import ClassifierPass
from hsijax.pipeline.mapping.passes import Passes, Spread
from hsijax.pipeline.mapping.pool import Pool
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.mapping.result import Result
from hsijax.pipeline.mapping.scene_match import match, own_scene
from hsijax.pipeline.mapping.small_patches import check_min_patch, without_small_patches
from hsijax.pipeline.mapping.smoother_pass import smooth
from hsijax.pipeline.model import Model
from hsijax.pipeline.novelty import why_no_novelty
from hsijax.pipeline.preparation.scene_cache import SceneCache, with_cache
from hsijax.pipeline.views import FittedViews
from hsijax.scene import Scene, Window, as_scene
from hsijax.storage.scratch import Scratch


def predict(
    model: Model,
    scene: Scene | ArrayLike,
    *,
    window: Sequence[int] | None = None,
    align: str = "auto",
    unknown: bool = False,
    min_patch: int = 1,
    memory: int | str = DEFAULT_MEMORY,
    scratch: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Map a scene, or a ``(rows, cols, bands)`` array.

    Tiles go to every device. Under ``jax.distributed`` every process must make the same call, and
    each gets the whole result.

    Args:
        window: Map only these pixels, as ``(row, col, rows, cols)``. They get the classes that
            they have in the whole map, as nearly as tiles do.
        align: What to do about the light of a scene that the model was not fitted on. ``"bands"``
            gives each band the mean and deviation that it had there. ``"auto"`` tries a smooth
            gain and offset, and then that, and keeps what brings the scene clearly nearer.
            ``result.alignment`` says what was done.
        unknown: Whether pixels with a novelty above 1 get a class of their own in the map,
            ``result.unknown_id``.
        min_patch: A patch of fewer pixels takes the class of its largest neighbour. The
            probabilities stay as they are. It needs the whole map, and so no ``window``.
        memory: The host's budget, such as ``"500MB"``. It limits the size of a tile, as does an
            accelerator's own memory. Each further device holds one more tile of that size.
        scratch: The folder for results too large to hold; the system's temporary one by default.
        progress: Whether to show bars on standard error.
    """
    require_devices()
    with bars.shown(progress):
        how = Spread.everywhere(), align, memory, scratch, unknown
        return map_scene(model, as_scene(scene), *how, window=window, min_patch=min_patch)


def map_scene(
    model: Model,
    scene: Scene,
    spread: Spread,
    align: str,
    memory: int | str,
    scratch: str | Path | None,
    unknown: bool = False,
    pool: Pool | None = None,
    window: Sequence[int] | None = None,
    min_patch: int = 1,
) -> Result:
    """``predict``, on some of the devices. ``pool`` is filled, for suggestions."""
    check_unknown(model, unknown)
    check_align(align)
    check_min_patch(min_patch, model.task)
    if min_patch > 1 and window is not None:
        raise InputError("A window would cut patches. Give `min_patch` or window, and not both.")
    forget_if_crowded()
    scene, cache = with_cache(scene)
    pool = pool or Pool(scene.cols, len(model.labels))
    pool.window = wanted = _checked(window, scene)
    budget, seconds = working_bytes(parse_memory(memory)), dict[str, float]()
    with bars.timed("mapping", seconds), one_blas_thread():
        preview, prepared = Preview(scene, model.bands), cache.prepared_with(model.bands)
        if not (prepared and (matched := own_scene(model, prepared))):
            matched, prepared = match(model, scene, align), None
        pool.taken = np.union1d(pool.taken, matched.trained.flat) if matched.trained else pool.taken
        passes = Passes(_told_of(model, scene), matched, budget, scratch, spread)
        with within_memory(f"A tile of {scene.name}", "A lower `memory` makes smaller tiles."):
            store = ClassifierPass(passes, wanted, pool).run(preview, cache, prepared)
            store = _smoothed(passes, wanted, store)
            if spot_check.is_needed(wanted):
                spot_check.spot_check(passes, store, pool, partial(_mapped_again, passes))
    facts = (
        matched.trained is not None,
        seconds["mapping"],
        model.task,
        matched.gaps,
        matched.trained,
    )
    result = Result(
        scene, model.labels, store, preview, *facts, matched.alignment, unknown, pool, wanted
    )
    return (
        without_small_patches(result, min_patch, budget // 8, scratch) if min_patch > 1 else result
    )


def _smoothed(passes: Passes, window: Window, first: Scratch) -> Scratch:
    return smooth(passes, window, first) if passes.model.task.calibrated else first


def _mapped_again(passes: Passes, window: Window) -> Scratch:
    scene, model = passes.matched.scene, passes.model
    classifier = ClassifierPass(passes, window, Pool(scene.cols, len(model.labels)))
    first = classifier.run(Preview(scene, model.bands), SceneCache(), None)
    return _smoothed(passes, window, first)


def _checked(given: Sequence[int] | None, scene: Scene) -> Window:
    numbers = np.asarray(scene.window if given is None else given)
    if numbers.shape == (4,) and numbers.dtype.kind in "iu":
        window = Window(*numbers.tolist())
        if min(window.shape) > 0 and scene.window.covers(window):
            return window
    raise InputError(
        f"window must be (row, col, rows, cols) inside the {scene.rows} x {scene.cols} pixels of "
        f"{scene.name}, but is {given!r}."
    )


def check_unknown(model: Model, unknown: bool) -> None:
    if unknown and model.exemplars is None:
        refuse_unknown(model.task)


def refuse_unknown(task: Task) -> NoReturn:
    raise InputError(f"Unknown pixels cannot be mapped. {why_no_novelty(task)}")


def _told_of(model: Model, scene: Scene) -> Model:
    views = model.fitted_views
    states = {view: view[-1].prepare(state, scene) for view, state in views.states.items()}
    return replace(
        model,
        fitted_views=FittedViews(views.widths, states),
        classifier_state=model.classifier.prepare(model.classifier_state, scene),
        smoother_state=model.smoother.prepare(model.smoother_state, scene),
    )
