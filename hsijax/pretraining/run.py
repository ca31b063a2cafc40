"""The front door of pretraining: from cubes to a folder of weights, resuming where it can."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.datasets.corpus import Corpus, open_corpus, require_libraries
from hsijax.errors import InputError, collected_warnings, warn
from hsijax.io import read_scene
from hsijax.io.writing.folder import locked, output_folder
from hsijax.nn.weights import ARRAYS, MANIFEST, Weights, save_weights
from hsijax.parallel.hosts import is_leader, lead
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import patches, pictures, run_folder
from hsijax.pretraining.objectives import Objective, objectives_of
from hsijax.pretraining.run_folder import Checkpoint
from hsijax.pretraining.settings import Settings, settings_for
from hsijax.pretraining.trainer import Trainer
from hsijax.recipes.overrides import Overrides, parsed
from hsijax.scene import Scene, as_scene
from hsijax.settings import check_seed

Cube = str | Path | Scene | ArrayLike
_RESULTS = ("loss.png", "reconstructions.png", ARRAYS, MANIFEST)


def pretrain(
    method: str,
    cubes: Sequence[Cube],
    output: str | Path,
    *,
    steps: int | None = None,
    settings: Overrides = (),
    seed: int = 0,
    checkpoint_every: int = 100,
    corpus_only: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    read: Callable[[Path], Scene] = read_scene,
) -> Path:
    """Learn features without labels. Returns ``output``, which serves as a stage's ``weights``.

    The same call again resumes. After ``training.join_hosts``, every process makes the same
    call, and all must see ``output``.

    Args:
        method: cae, mcae, scae, smcae or mica. ``smcae-paper`` has the published size.
        cubes: Paths, scenes or arrays. Paths are opened one at a time, by ``read``.
        steps: The most for each stage.
        settings: Changes to the ``Settings``, such as ``{"width": 64}``.
        corpus_only: Stop once the patches are written.
    """
    changes = dict(parsed(settings))
    method, chosen = settings_for(method, changes | ({} if steps is None else {"steps": steps}))
    check_seed(seed)
    require_libraries()
    if isinstance(cubes, str | Path) or not len(cubes) or checkpoint_every < 1:
        raise InputError("Give a list of one or more cubes, and a --checkpoint-every of 1 or more.")
    openers = [
        partial(read, Path(cube)) if isinstance(cube, str | Path) else partial(as_scene, cube)
        for cube in cubes
    ]
    folder, objectives = Path(output), objectives_of(method, chosen)
    header: dict[str, Any] = {"method": method, "settings": asdict(chosen), "seed": seed}
    with bars.shown(progress), collected_warnings():
        replicas = None if corpus_only else Replicas(chosen.batch_size)  # refuses before any work
        with locked(folder) if is_leader() else nullcontext():
            path = lead(partial(_prepare, folder, openers, chosen, header, overwrite))
            if replicas is None:
                return folder
            corpus, at = open_corpus(folder / run_folder.CORPUS), Checkpoint.start()
            if path:
                at = run_folder.load(path)
                running = len(at.finished) < len(objectives)
                step = at.step if running else f"{at.history[-1, 1]:.0f}: done"
                bars.say(f"resumed at stage {len(at.finished) + running}, step {step}")
            trainer = Trainer(corpus, chosen, objectives, seed, replicas)
            for at in trainer.run(at, checkpoint_every):  # noqa: B020
                lead(partial(run_folder.save, folder, at))
        lead(partial(_publish, folder, header, corpus, objectives, at))
    return folder


def _prepare(
    folder: Path, openers: list[Any], chosen: Settings, header: dict[str, Any], overwrite: bool
) -> str | None:
    """Add the cubes to ``header`` and see that the corpus is there. Returns where to resume."""
    distinct: dict[str, tuple[Any, dict[str, Any]]] = {}
    for opener, facts in zip(openers, patches.inspect(openers, chosen), strict=True):
        if (first := distinct.setdefault(facts["checksum"], (opener, facts))[1]) is not facts:
            warn(f"{facts['name']} repeats {first['name']}, and is left out.")
    header["cubes"] = [facts for _, facts in distinct.values()]
    run_folder.claim(folder, header, overwrite=overwrite)
    try:
        corpus = open_corpus(folder / run_folder.CORPUS)
    except InputError as error:
        if (folder / run_folder.CORPUS).exists():
            warn(f"{error} It is written again.")
        kept = [opener for opener, _ in distinct.values()]
        corpus = patches.cut(folder / run_folder.CORPUS, kept, chosen, header["seed"])
    bars.say("{train:,} training and {validation:,} validation patches".format(**corpus.counts))
    return run_folder.newest(folder)


def _publish(
    folder: Path,
    header: dict[str, Any],
    corpus: Corpus,
    objectives: list[Objective],
    end: Checkpoint,
) -> None:
    with corpus.batches("validation" if corpus.counts["validation"] else "train", 4) as batches:
        rebuilt = pictures.reconstruction_picture(objectives, end.finished, next(batches))
    with output_folder(folder, _RESULTS, overwrite=True) as staging:
        (staging / "loss.png").write_bytes(pictures.loss_picture(end.history))
        (staging / "reconstructions.png").write_bytes(rebuilt)
        save_weights(Weights(**header, sensor=corpus.about["sensor"], stages=end.finished), staging)
