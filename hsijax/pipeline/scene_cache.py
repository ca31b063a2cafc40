"""A scene that remembers the work that needs no labels, from one fit to the next."""

from dataclasses import dataclass, field, fields

from numpy.typing import ArrayLike

from hsijax.parallel.memory import parse_memory
from hsijax.pipeline.fitting.prepared_scene import PreparedScene
from hsijax.pipeline.model import Model
from hsijax.scene import Scene, as_scene


@dataclass(frozen=True, eq=False)
class CachedScene(Scene):
    room: int = field(default=0, repr=False)  # bytes, for the views of a large scene's pieces
    #: By the seed of the label-free work. A changed copy of the scene starts without any.
    prepared: dict[int, PreparedScene] = field(default_factory=dict, init=False, repr=False)


def cached(scene: Scene | ArrayLike, *, memory: int | str = "400MB") -> Scene:
    """The same scene, which now keeps its bands, statistics and views for later calls.

    A second ``fit`` on it does only what depends on the labels, and ``predict`` and ``suggest``
    take over what the fit has computed. Its values must not change afterwards. All is freed with
    the scene.

    Args:
        memory: Of a large scene it keeps a sample, and so much of the views around the labels
            and in the windows that were last mapped.
    """
    own = as_scene(scene)
    if isinstance(own, CachedScene):
        return own
    values = {f.name: getattr(own, f.name) for f in fields(Scene)}
    return CachedScene(**values, room=parse_memory(memory))


def prepared_for_fit(scene: Scene, seed: int) -> PreparedScene:
    if not isinstance(scene, CachedScene):
        return PreparedScene(scene, seed)
    if seed not in scene.prepared:
        # As a plain scene: a circle of references would keep the arrays until a collection.
        plain = Scene(**{f.name: getattr(scene, f.name) for f in fields(Scene)})
        scene.prepared[seed] = PreparedScene(plain, seed, scene.room)
    return scene.prepared[seed]


def prepared_of(model: Model, scene: Scene) -> PreparedScene | None:
    """What the model was fitted on, if that is this very scene."""
    kept = scene.prepared.values() if isinstance(scene, CachedScene) else ()
    both = (own for first in kept for own in (first, first.other) if own)
    return next((own for own in both if own.bands is model.bands), None)
