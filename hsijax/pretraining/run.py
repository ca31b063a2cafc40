"""From cubes to a folder of weights, resuming where it can."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import numpy as np

from hsijax import progress as bars
from hsijax.errors import InputError, collected_warnings, warn
from hsijax.inputs import read_scene
from hsijax.manifests import Json
from hsijax.parallel.devices import require_devices
from hsijax.parallel.hosts import gathered, lead
from hsijax.parallel.replicas import Replicas
from hsijax.parallel.tpus import require_libtpu, slice_named
from hsijax.places import Place, place, reached
from hsijax.pretraining import run_folder
from hsijax.pretraining.corpus.copies import drop_copy, fetched_corpus, stored_corpus
from hsijax.pretraining.corpus.memory import Corpus, MemoryCorpus
from hsijax.pretraining.corpus.patches import Patches, fits_in_memory
from hsijax.pretraining.corpus.stored import MANIFEST as CORPUS_MANIFEST
from hsijax.pretraining.corpus.stored import lacking_libraries, require_libraries
from hsijax.pretraining.cubes import Cube, Given, channels_of, cubes_from, inspect
from hsijax.pretraining.history import columns_with
from hsijax.pretraining.method import Method, method_of
from hsijax.pretraining.programs import Optimizer, Stack, Tables
from hsijax.pretraining.results import publish
from hsijax.pretraining.run_folder import CORPUS, Checkpoint
from hsijax.pretraining.saver import Saver
from hsijax.pretraining.settings import METHODS
from hsijax.pretraining.trainer import Trainer
from hsijax.recipes.overrides import Overrides, parsed
from hsijax.scene import Scene
from hsijax.settings import check_seed
from hsijax.shapes import Network
from hsijax.storage.folder import locked, require_same
from hsijax.storage.record import Record
from hsijax.training.gradients import LossFunction


def pretrain(
    method: str | Network,
    cubes: Sequence[Given] | Given,
    output: str | Path,
    *,
    loss: LossFunction | None = None,
    optimizer: Optimizer = None,
    steps: int | None = None,
    validation_cubes: Sequence[Given] | Given = (),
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
        method: cae, mcae, scae, smcae or mica; ``smcae-paper`` has the published size. Or your own
            Flax module, which reads patches of ``(n, rows, cols, channels)``. Its features are what
            its method ``features`` returns, or else what the module does.
        cubes: Paths, scenes or arrays. Paths are opened one at a time, by ``read``, and their
            patches are stored in ``output``. Those of arrays and scenes stay in memory if they fit.
        output: A folder, or a ``gs://`` address.
        loss: For your own module, ``loss(key, variables, patches)`` as for ``training.Loop``. It
            also gets ``wavelengths``, ``cube`` and ``train`` if it has parameters of those names.
        optimizer: Any of optax's. By default it is Nadam, whose rate drops on a plateau.
        steps: The most for each stage. More than before continue a finished run.
        validation_cubes: They are held out whole, in place of a strip of each of the ``cubes``.
        settings: Changes to the ``Settings``, such as ``{"patch": 16}``.
        checkpoint_every: In steps.
        checkpoint_minutes: The longest time without a checkpoint.
        corpus_only: Store the patches, also those of arrays, and stop.
        compile_for: A TPU slice such as ``v5e-4``. Nothing is trained, and ``compiled.json`` gets
            the compiler's estimates. A run that would not fit is an ``InputError``.
    """
    changes = dict(parsed(settings))
    if steps is not None and changes.setdefault("steps", steps) != steps:
        raise InputError(f"steps is set twice: to {changes['steps']} and to {steps}. Keep one.")
    chosen = method_of(method, changes, loss, optimizer)
    check_seed(seed)
    trained, held_out = cubes_from(cubes, read), cubes_from(validation_cubes, read, validation=True)
    if not trained or checkpoint_every < 1:
        raise InputError("Give a list of one or more cubes, and a `checkpoint_every` of 1 or more.")
    if held_out and "validation" in changes:
        raise InputError("Give `validation_cubes` or the setting validation, but not both.")
    if not checkpoint_minutes > 0:
        raise InputError(f"`checkpoint_minutes` must be positive, not {checkpoint_minutes}.")
    if compile_for is not None and corpus_only:
        raise InputError("Give `compile_for` or `corpus_only`, but not both.")
    if compile_for is not None and (loss or optimizer):
        raise InputError("`compile_for` takes only a built-in method, with its own optimiser.")
    folder, every = place(output), trained + held_out
    with bars.shown(progress), collected_warnings(), reached(folder), ExitStack() as held:
        # A -paper form has always had the one loss.
        if not overwrite and isinstance(method, str) and method in METHODS:
            begun = lead(partial(run_folder.loss_settings, folder, method))
            chosen = method_of(method, begun | changes, loss, optimizer)
        if compile_for is not None:
            lead(partial(_compile, folder, every, chosen, seed, compile_for))
            return folder
        require_devices()
        part = chosen.settings.batch_size // chosen.settings.accumulate
        replicas = None if corpus_only else Replicas(part)  # refuses before any work
        lead(lambda: held.enter_context(locked(folder)))
        how = {"overwrite": overwrite, "corpus_only": corpus_only}
        header, places = lead(partial(_prepare, folder, every, chosen, seed, **how))
        if replicas:
            corpus = _corpus(folder, [every[k] for k in places], chosen, header)
            tables = _tables(chosen, corpus, places)
            own = chosen.settings
            stack = Stack(chosen.objectives, own, replicas, corpus.shape[2], optimizer, tables)
            trainer, at = Trainer(corpus, own, stack, seed, replicas), _resumed(folder, chosen)
            if header["unchecked"] and not trainer.repeats(at.history):
                require_same(folder, "a run", ["the network, loss or optimiser gives other losses"])
            columns = columns_with(header["code"].get("metrics", ()))
            pace: Json = {"steps": checkpoint_every, "seconds": 60 * checkpoint_minutes}
            with Saver(folder, replicas, columns, last=own.steps, **pace) as saver:
                if len(at.history):  # the curves may be ahead of the checkpoint, or behind it
                    lead(partial(saver.curves.write, at.history))
                at = trainer.run(at, saver)
            lead(partial(publish, folder, header, chosen, trainer, at))
        drop_copy(folder / CORPUS)
    return folder


def _compile(folder: Place, cubes: list[Cube], method: Method, seed: int, rented: str) -> None:
    from hsijax.pretraining.ahead_of_time import COMPILED, estimate  # late, as it is also a program

    slice_named(rented)
    require_libtpu()
    with locked(folder):
        (record := Record(folder, COMPILED)).require_own([COMPILED])
        distinct = [cubes[k] for k in inspect(cubes, method.settings)]
        patches = Patches(distinct, method.settings, seed)
        bars.say(f"compiling for {rented}, which takes minutes at the published size")
        sizes = patches.channels, patches.training_count
        found = estimate(method.name, method.settings, rented, *sizes)
        record.write(COMPILED, json.dumps(found, indent=1) + "\n")
    if not found["fits"]:
        raise InputError(found["refusal"])


def _prepare(
    folder: Place,
    cubes: list[Cube],
    method: Method,
    seed: int,
    *,
    overwrite: bool,
    corpus_only: bool,
) -> tuple[Json, list[int]]:
    """Claim the folder, and see that the corpus is on disk unless it will be held in memory.

    Returns the run's header, and the places of the distinct cubes.
    """
    settings, code = method.settings, cache(method.code)
    if settings.input == "mnf":  # the channels are known, so a faulty network waits for no cube
        code(settings.components)
    facts = list((distinct := inspect(cubes, settings)).values())
    channels = channels_of([cube["usable_bands"] for cube in facts], settings)
    files = any(cube.is_file for cube in cubes) and not lacking_libraries()
    in_memory = fits_in_memory(facts, channels, settings) and not corpus_only and not files
    if not in_memory:
        require_libraries()
    header = method.header() | {"seed": seed, "cubes": facts, "code": code(channels)}
    header = run_folder.claim(folder, header | {"in_memory": in_memory}, overwrite=overwrite)
    header["unchecked"] = header["code"] != code(channels)
    if header["in_memory"] and not corpus_only:
        return header, list(distinct)
    require_libraries()
    try:
        corpus = fetched_corpus(folder / CORPUS)
    except InputError as error:
        if (folder / CORPUS / CORPUS_MANIFEST).exists():
            warn(str(error))
        corpus = None
    if not corpus or (method.needs and "patches" not in corpus.about):
        patches = Patches([cubes[k] for k in distinct], settings, seed)
        corpus = stored_corpus(folder / CORPUS, patches.stored)
    _announce(corpus)
    return header, list(distinct)


def _corpus(folder: Place, cubes: list[Cube], method: Method, header: Json) -> Corpus:
    """In memory, each process cuts its own."""
    if not header["in_memory"]:
        return fetched_corpus(folder / CORPUS)
    corpus = Patches(cubes, method.settings, header["seed"]).in_memory()
    if any(counts != corpus.counts for counts in gathered(corpus.counts)):
        raise InputError("The processes were given different cubes. Give each of them all cubes.")
    _announce(corpus)
    return corpus


def _tables(method: Method, corpus: Corpus, places: list[int]) -> Tables:
    """A cube is known to the loss by its place among the given ones."""
    centres = np.array(corpus.about.get("wavelengths") or [], np.float32)
    tables = {"cube": np.array(places, np.int32), "wavelengths": centres}
    return {name: tables[name] for name in method.needs}


def _announce(corpus: Corpus) -> None:
    counts = "{train:,} training and {validation:,} validation patches".format(**corpus.counts)
    bars.say(counts + ", in memory" * isinstance(corpus, MemoryCorpus))


def _resumed(folder: Place, method: Method) -> Checkpoint:
    at = run_folder.newest(folder)
    if len(set(gathered(len(at.history)))) > 1:
        raise InputError(f"The processes see different checkpoints in {folder}. Run them again.")
    if len(at.history):
        running = len(at.finished) < len(method.objectives)
        step = at.step if running else f"{at.history[-1, 1]:.0f}: done"
        bars.say(f"resumed at stage {len(at.finished) + running}, step {step}")
    return at
