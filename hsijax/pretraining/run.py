"""From cubes to a folder of weights, resuming where it can."""

import json
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import InputError, collected_warnings, warn
from hsijax.inputs import read_scene
from hsijax.manifests import Json
from hsijax.nn.weights import ARRAYS, MANIFEST, Weights, save_weights
from hsijax.parallel.devices import require_devices
from hsijax.parallel.hosts import gathered, lead
from hsijax.parallel.replicas import Replicas
from hsijax.parallel.tpus import require_libtpu, slice_named
from hsijax.places import Place, place, reached
from hsijax.pretraining import pictures, run_folder
from hsijax.pretraining.corpus.copies import drop_copy, fetched_corpus, stored_corpus
from hsijax.pretraining.corpus.memory import Corpus, MemoryCorpus
from hsijax.pretraining.corpus.patches import Patches, fits_in_memory
from hsijax.pretraining.corpus.stored import MANIFEST as CORPUS_MANIFEST
from hsijax.pretraining.corpus.stored import lacking_libraries, require_libraries
from hsijax.pretraining.cubes import Opener, inspect
from hsijax.pretraining.history import HEADER
from hsijax.pretraining.objectives import Objective, objectives_of
from hsijax.pretraining.run_folder import CORPUS, PICTURES, Checkpoint
from hsijax.pretraining.saver import Saver
from hsijax.pretraining.settings import Settings, settings_for
from hsijax.pretraining.trainer import Trainer
from hsijax.recipes.overrides import Overrides, parsed
from hsijax.scene import Scene, as_scene
from hsijax.scene.cubes import is_path
from hsijax.settings import check_seed
from hsijax.storage.folder import locked
from hsijax.storage.record import Record


def pretrain(
    method: str,
    cubes: Sequence[str | Path | Scene | ArrayLike],
    output: str | Path,
    *,
    steps: int | None = None,
    settings: Overrides = (),
    seed: int = 0,
    checkpoint_every: int = 100,
    checkpoint_minutes: float = 10,
    corpus_only: bool = False,
    compile_for: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    read: Callable[[Path], Scene] = read_scene,
) -> Path:
    """Learn features without labels. Returns ``output``, which serves as a stage's ``weights``.

    The same call again resumes. After ``training.join_hosts``, every process makes the same
    call, and all must see ``output``. At SIGTERM, all save and raise ``KeyboardInterrupt``.

    Args:
        method: cae, mcae, scae, smcae or mica. ``smcae-paper`` has the published size.
        cubes: Paths, scenes or arrays. Paths are opened one at a time, by ``read``, and their
            patches are stored in ``output``. Those of arrays and scenes stay in memory if they fit.
        output: A folder, or a ``gs://`` address.
        steps: The most for each stage.
        settings: Changes to the ``Settings``, such as ``{"width": 64}``.
        checkpoint_every: In steps.
        checkpoint_minutes: The longest time without a checkpoint.
        corpus_only: Store the patches, also those of arrays, and stop.
        compile_for: A TPU slice such as ``v5e-4``. Nothing is trained, and ``compiled.json`` gets
            the compiler's estimates. A run that would not fit is an ``InputError``.
    """
    changes = dict(parsed(settings))
    if steps is not None and changes.setdefault("steps", steps) != steps:
        raise InputError(f"steps is set twice: to {changes['steps']} and to {steps}. Keep one.")
    name, (method, chosen) = method, settings_for(method, changes)
    check_seed(seed)
    if isinstance(cubes, str | Path) or not len(cubes) or checkpoint_every < 1:
        raise InputError("Give a list of one or more cubes, and a `checkpoint_every` of 1 or more.")
    if not checkpoint_minutes > 0:
        raise InputError(f"`checkpoint_minutes` must be positive, not {checkpoint_minutes}.")
    if compile_for is not None and corpus_only:
        raise InputError("Give `compile_for` or `corpus_only`, but not both.")
    folder, files = place(output), any(map(is_path, cubes))
    openers: list[Opener] = [
        partial(read, Path(cube)) if is_path(cube) else partial(as_scene, cube) for cube in cubes
    ]
    with bars.shown(progress), collected_warnings(), reached(folder), ExitStack() as held:
        if not overwrite and name == method:  # a -paper form has always had the one loss
            begun = lead(partial(run_folder.loss_settings, folder, method))
            _, chosen = settings_for(name, begun | changes)
        header: Json = {"method": method, "settings": asdict(chosen), "seed": seed}
        if compile_for is not None:
            lead(partial(_compile, folder, openers, chosen, header, compile_for))
            return folder
        require_devices()
        replicas = None if corpus_only else Replicas(chosen.batch_size)  # refuses before any work
        lead(lambda: held.enter_context(locked(folder)))
        how = {"overwrite": overwrite, "corpus_only": corpus_only, "files": files}
        distinct = lead(partial(_prepare, folder, openers, chosen, header, **how))
        if replicas:
            own = [openers[k] for k in distinct]
            corpus = _in_memory(own, chosen, seed) if own else fetched_corpus(folder / CORPUS)
            objectives, seconds = objectives_of(method, chosen), 60 * checkpoint_minutes
            at = _resumed(folder, len(objectives))
            with Saver(folder, replicas, steps=checkpoint_every, seconds=seconds) as saver:
                if len(at.history):  # the curves may be ahead of the checkpoint, or behind it
                    lead(partial(saver.curves.write, at.history))
                at = Trainer(corpus, chosen, objectives, seed, replicas).run(at, saver)
            lead(partial(_publish, folder, header, corpus, objectives, at))
        drop_copy(folder / CORPUS)
    return folder


def _compile(
    folder: Place, openers: list[Opener], chosen: Settings, header: Json, rented: str
) -> None:
    from hsijax.pretraining.ahead_of_time import COMPILED, estimate  # late, as it is also a program

    slice_named(rented)
    require_libtpu()
    with locked(folder):
        (record := Record(folder, COMPILED)).require_own([COMPILED])
        patches = Patches([openers[k] for k in inspect(openers, chosen)], chosen, header["seed"])
        bars.say(f"compiling for {rented}, which takes minutes at the published size")
        found = estimate(header["method"], chosen, rented, patches.channels, patches.training_count)
        record.write(COMPILED, json.dumps(found, indent=1) + "\n")
    if not found["fits"]:
        raise InputError(found["refusal"])


def _prepare(
    folder: Place,
    openers: list[Opener],
    chosen: Settings,
    header: Json,
    *,
    overwrite: bool,
    corpus_only: bool,
    files: bool,
) -> list[int]:
    """Add the cubes to ``header``, and claim the folder.

    For a corpus in memory, returns the places of the distinct cubes. Otherwise it sees that the
    corpus is on disk.
    """
    cubes = inspect(openers, chosen)
    header["cubes"] = list(cubes.values())
    fits = fits_in_memory(header["cubes"], chosen)
    in_memory = fits and not corpus_only and (not files or bool(lacking_libraries()))
    if not in_memory:
        require_libraries()
    run = header | {"in_memory": in_memory}
    if run_folder.claim(folder, run, overwrite=overwrite) and not corpus_only:
        return list(cubes)
    require_libraries()
    try:
        corpus = fetched_corpus(folder / CORPUS)
    except InputError as error:
        if (folder / CORPUS / CORPUS_MANIFEST).exists():
            warn(str(error))
        patches = Patches([openers[k] for k in cubes], chosen, header["seed"])
        corpus = stored_corpus(folder / CORPUS, patches.stored)
    _announce(corpus)
    return []


def _in_memory(cubes: list[Opener], chosen: Settings, seed: int) -> Corpus:
    """Each process cuts its own."""
    corpus = Patches(cubes, chosen, seed).in_memory()
    if any(counts != corpus.counts for counts in gathered(corpus.counts)):
        raise InputError("The processes were given different cubes. Give each of them all cubes.")
    _announce(corpus)
    return corpus


def _announce(corpus: Corpus) -> None:
    counts = "{train:,} training and {validation:,} validation patches".format(**corpus.counts)
    bars.say(counts + ", in memory" * isinstance(corpus, MemoryCorpus))


def _resumed(folder: Place, stages: int) -> Checkpoint:
    at = run_folder.newest(folder)
    if len(set(gathered(len(at.history)))) > 1:
        raise InputError(f"The processes see different checkpoints in {folder}. Run them again.")
    if len(at.history):
        running = len(at.finished) < stages
        step = at.step if running else f"{at.history[-1, 1]:.0f}: done"
        bars.say(f"resumed at stage {len(at.finished) + running}, step {step}")
    return at


def _publish(
    folder: Place,
    header: Json,
    corpus: Corpus,
    objectives: list[Objective],
    end: Checkpoint,
) -> None:
    """After a kill in here the folder has no weights, and the same command writes them again."""
    with corpus.batches("validation" if corpus.counts["validation"] else "train", 4) as batches:
        rebuilt = pictures.reconstruction_picture(objectives, end.finished, next(batches))
    record = Record(folder, HEADER)
    record.require_own([*PICTURES, ARRAYS, MANIFEST])
    record.remove([MANIFEST])
    for part, picture in zip(PICTURES, (pictures.loss_picture(end.history), rebuilt), strict=True):
        record.write(part, picture)
    with tempfile.TemporaryDirectory() as name:
        weights = Weights(**header, sensor=corpus.about["sensor"], stages=end.finished)
        save_weights(weights, Path(name))
        for part in (ARRAYS, MANIFEST):
            record.write(part, Path(name, part).read_bytes())
