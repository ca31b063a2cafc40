"""Start the page, and stop it."""

import html
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from hsijax import progress
from hsijax.errors import InputError, worded
from hsijax.io.inputs.reader import LabelSources, listed
from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.refit import Refitter, refuse_to_finish
from hsijax.labelling.scenes import Scenes
from hsijax.parallel.devices import require_devices
from hsijax.parallel.memory import allocate_as_needed
from hsijax.pipeline import DEFAULT_RECIPE, Model
from hsijax.pipeline.cubes import Cube, are_several, check_shared, labels_for, one_each
from hsijax.recipes.overrides import Overrides
from hsijax.recipes.recipe import RecipeLike
from hsijax.scene import Labels
from hsijax.scene.identity import with_one_numbering
from hsijax.storage.folder import file_lock
from hsijax.storage.record import sparing

if TYPE_CHECKING:
    from hsijax.labelling.answers import Answers

MEMORY = "1.5GB"


class Page(AbstractContextManager["Page"]):
    """A running page. A notebook shows it in a frame. ``close`` or a ``with`` ends it."""

    def __init__(self, address: str, answers: "Answers", held: ExitStack) -> None:
        self.address = address  #: with the token, which admits whoever has it
        self._answers, self._held = answers, held

    @property
    def labels(self) -> Labels | list[Labels]:
        """As they are now. Of several scenes, a list."""
        found = [*map(self._answers.editor.content.labels, self._answers.scenes.indexes)]
        return found if found[1:] else found[0]

    @property
    def model(self) -> Model | None:
        """The one that was last fitted, if the labels allow any."""
        return self._answers.mapper.fitted.model

    def close(self) -> None:
        """Stop the server, and free the folder. All edits are saved already."""
        self._held.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Page({self.address!r})"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 720px; border: 1px solid #d9dee5"
        return f'<iframe src="{html.escape(self.address)}" title="hsijax" style="{style}"></iframe>'


def label(
    scene: Cube | Sequence[Cube],
    output: str | Path,
    labels: LabelSources = None,
    recipe: RecipeLike = DEFAULT_RECIPE,
    *,
    settings: Overrides = (),
    seed: int = 0,
    estimate: bool = True,
    align: str = "auto",
    memory: int | str = MEMORY,
    port: int = 0,
    overwrite: bool = False,
) -> Page:
    """Serve the labelling page on 127.0.0.1, and return at once. It needs the extra ``label``.

    Args:
        scene: A scene, an array or a path, or a list of several.
        output: The folder for the labels and the results. One that holds a labelling goes on.
        labels: To start from, as a path or in any form that ``fit`` takes.
        recipe: With ``settings``, ``seed``, ``estimate`` and ``memory``, as for ``fit``.
        align: As for ``predict``. It concerns the scenes that have no labels.
        port: Any free one by default.
        overwrite: Whether Finish may replace results that are not from this page.
    """
    allocate_as_needed()  # a page stays open for hours
    require_devices()
    refitter = Refitter(recipe, settings, seed, estimate, align, memory)
    cubes, first = (scene, labels) if are_several(scene) else ([scene], [labels])
    return start(Scenes(listed(cubes)), Path(output), first, refitter, port, overwrite)


def start(
    scenes: Scenes,
    output: Path,
    labels: object,
    refitter: Refitter,
    port: int,
    overwrite: bool,
    check: Callable[[], None] = lambda: None,
) -> Page:
    """``labels`` are those of a ``fit`` on several scenes. ``check`` follows their reading."""
    if not all(map(find_spec, ("pydantic", "starlette", "uvicorn"))):
        raise InputError(
            "The labelling page needs the extra `label`. In hsijax's folder, run: "
            'pip install ".[label]"'
        )
    from hsijax.labelling.answers import Answers
    from hsijax.labelling.server import listening, serving

    if refitter.recipe.task.multi_label:
        raise InputError(
            f"The page gives a pixel one class, and the recipe {refitter.recipe.name} several. "
            "Choose another, such as auto."
        )
    folder, sources = LabelFolder(output, scenes), one_each(labels, len(scenes.indexes))

    def first() -> list[Labels | None]:
        found = [labels_for(own, scenes.open(k), refitter.recipe) for k, own in enumerate(sources)]
        check_shared(sources)
        check()
        if not any(found) and any(own is not None for own in sources):
            raise InputError("The labels to start from name no pixel. Check or leave out `labels`.")
        numbered = iter(with_one_numbering([own for own in found if own]))
        return [next(numbered) if own else None for own in found]

    with ExitStack() as held:
        listener = held.enter_context(listening(port))
        held.enter_context(file_lock(output, ".hsijax-label-lock"))
        if not folder.is_begun:  # begun labels stay within reach, whatever else the folder holds
            with sparing(sources):
                refuse_to_finish(folder, overwrite=overwrite)
                folder.begin(first())
        else:
            unread = " `labels` is not read again." * any(own is not None for own in sources)
            progress.say(worded(f"Going on with the labels in {output}.{unread}"))
        answers = Answers(folder, refitter)
        return Page(held.enter_context(serving(answers, listener)), answers, held.pop_all())
