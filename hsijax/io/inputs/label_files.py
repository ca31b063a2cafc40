"""Which labels belong to each of several cubes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hsijax.errors import InputError, listing, own_warnings, warn
from hsijax.io.files.siblings import header_of, visible
from hsijax.io.folders.contents import PICTURES
from hsijax.io.inputs.cube_files import SIDECARS, CubeFile, cube_name
from hsijax.io.inputs.reader import LabelSource, LabelSources, Reader, listed, paths_in
from hsijax.io.labels.class_lists import EXPORTED_MASKS, SIDE_FILES
from hsijax.scene import Labels, Scene
from hsijax.scene.cubes import is_path
from hsijax.scene.identity import UnmatchedError
from hsijax.scene.shared_labels import SharedLabels, UnplacedError


class PairedLabels:
    """From one file for all cubes, a folder of files named after them, or a list with one each.

    ``option`` is the name under which they were ``given``.
    """

    def __init__(
        self, option: str, given: LabelSources, cubes: Sequence[Path], reader: Reader
    ) -> None:
        sources = [_as_source(option, source) for source in listed(given)] or [None]
        for source in sources:
            _require_their_cubes(option, source, cubes)
        each = _one_each(option, sources, cubes)
        self._cubes, self._reader, self._shared = cubes, reader, each is None
        #: For each cube, where its labels come from, and the function of its scene that reads them.
        self.sources = each or sources * len(cubes)
        self.readers: list[Callable[..., Labels | None] | None]
        if each is None:
            self.readers = [SharedLabels(sources[0], self._read_shared)] * len(cubes)
        else:
            self.readers = [None if own is None else partial(self._read, own) for own in each]

    def cube_files(self) -> list[CubeFile]:
        """The cubes, each with its own mask to settle the order of its axes."""
        masks = (s if isinstance(s, Path) and not self._shared else None for s in self.sources)
        pairs = zip(self._cubes, masks, strict=True)
        return [CubeFile(cube, self._reader, mask) for cube, mask in pairs]

    def check(self, scene_of: Callable[[int], Scene], like: Labels) -> None:
        """Refuse on the first two cubes what would hold for all. Other faults are a cube's own."""
        for place, read in [(k, read) for k, read in enumerate(self.readers) if read][:2]:
            try:
                with own_warnings(quiet=True):
                    read(scene_of(place), like=like)
            except (UnplacedError, UnmatchedError):
                raise
            except InputError:
                continue

    def meet_classes(self, cubes: Sequence[CubeFile]) -> None:
        """Read until each row of the user's table of classes has met a class."""
        for cube, read in zip(cubes, self.readers, strict=True):
            if read and self._reader.classes.unmet:
                with own_warnings(quiet=True):
                    read(cube())

    def _read(self, source: LabelSource, scene: Scene, **options: Any) -> Labels:
        found = self._reader.read(source, scene, **options)
        self._reader.notes += [f"{found.name}: {text}" for text in found.notes]
        return found

    def _read_shared(self, source: LabelSource, scene: Scene, **options: Any) -> Labels:
        try:
            return self._read(source, scene, **options)
        except InputError as error:
            if type(error) is not InputError or not (isinstance(source, Path) and source.is_dir()):
                raise
            raise UnplacedError(
                f"No file in {source} is named after one of the cubes. If they label cubes that "
                f"were not given, give those too. Read as one set of labels for all cubes: {error}"
            ) from None


def _require_their_cubes(option: str, source: LabelSource | None, cubes: Sequence[Path]) -> None:
    """In a set of chips, the masks of one part are often named like the images of another."""
    if not (isinstance(source, Path) and source.is_dir()):
        return
    theirs = source.absolute().with_name("images")
    folders = {cube.absolute().parent for cube in cubes}
    if theirs.is_dir() and all(
        own.name == "images" and (own.parent / source.name).is_dir() and not own.samefile(theirs)
        for own in folders
    ):
        raise InputError(
            f"`{option}` {source} labels the cubes in {source.parent / 'images'}, which were not "
            "given. Give those cubes too. Or give only the folder that holds train and test."
        )


def _as_source(option: str, source: LabelSource | None) -> LabelSource | None:
    if not is_path(source):
        return source
    if (path := Path(str(source))).exists() or "://" in str(source):
        return path
    if str(source) != "none":
        raise InputError(f"`{option}`: {source} does not exist. Check the path.")
    return None


def _one_each(
    option: str, sources: Sequence[LabelSource | None], cubes: Sequence[Path]
) -> Sequence[LabelSource | None] | None:
    """Or ``None``, for one file that serves all."""
    if len(sources) == len(cubes) > 1:
        _require_order(option, sources, cubes)
        return sources
    if len(sources) > 1:
        raise InputError(
            f"There are {len(cubes)} cubes, and `{option}` is given {len(sources)} times. Give it "
            "once for all, or once for each cube in their order, with none for one that has none."
        )
    if (source := sources[0]) is None:
        return [None] * len(cubes)
    return files_by_name(source, cubes) if isinstance(source, Path) and source.is_dir() else None


def _spellings(names: Iterable[str]) -> dict[str, str]:
    """Each name as it is, and in lower case."""
    listed = list(names)
    return {name.lower(): name for name in listed[::-1]} | {name: name for name in listed}


def _named_after(file: Path, spellings: Mapping[str, str]) -> str:
    """The longest name that the file's starts with, up to a mark such as ``_`` or ``.``."""
    starts = [file.name[: mark.start()] for mark in re.finditer(r"[\W_]", file.name)]
    found = (spellings.get(start) or spellings.get(start.lower()) for start in starts[::-1])
    return next(filter(None, found), "")


def _require_order(option: str, sources: Sequence[object], cubes: Sequence[Path]) -> None:
    """A file that is not repeated is for the cube that it is named after, if any."""
    names, uses = [*map(cube_name, cubes)], Counter(paths_in(sources))
    spellings = _spellings(names)
    for file, name in zip(sources, names, strict=True):
        if not isinstance(file, Path) or uses[file] > 1:
            continue
        if (other := _named_after(file, spellings)) not in ("", name):
            raise InputError(
                f"`{option}` {file} is named after the cube {other}, but its turn is that of "
                f"{name}. Give the files in the order of the cubes, or rename it."
            )


def label_files_in(folder: Path) -> list[Path]:
    """Without the files that belong to others, such as sidecars and lists of classes."""
    found = []
    for file in visible(folder / EXPORTED_MASKS if (folder / EXPORTED_MASKS).is_dir() else folder):
        header = header_of(file) if file.is_file() and file.suffix.lower() != ".hdr" else None
        part = file.name.lower().endswith((*SIDECARS, ".dbf", ".clr")) or file.name in SIDE_FILES
        part |= file.suffix.lower() in PICTURES and file.with_suffix(".json").is_file()  # LabelMe's
        found += [] if part or header else [file]
    return found


def files_by_name(folder: Path, cubes: Sequence[Path]) -> list[Path | None] | None:
    """From a folder whose files are named after the cubes, as in ``scan7_labels.png``."""
    names, given = [*map(cube_name, cubes)], {cube.resolve() for cube in cubes}
    found: dict[str, list[Path]] = {name: [] for name in [*names, ""]}
    spellings, uses = _spellings(names), Counter(names)
    for file in label_files_in(folder):
        if file.resolve() not in given:
            found[_named_after(file, spellings)].append(file)
    others, kinds = found.pop(""), {file.suffix for own in found.values() for file in own}
    if not kinds:
        return None
    if doubtful := [name for name, own in found.items() if own and len(own) * uses[name] > 1]:
        raise InputError(
            f"The files of {folder} cannot be paired by name with the cubes {listing(doubtful)}: "
            "each needs one file, and a name of its own. Repeat the option, once for each cube."
        )
    _account_for([f for f in others if f.suffix in kinds], [n for n in names if not found[n]])
    return [next(iter(found[name]), None) for name in names]


def _account_for(unpaired: Sequence[Path], unlabelled: Sequence[str]) -> None:
    """Refuse a file that seems meant for a cube without one, as ``mask_scan07`` for ``scan7``."""

    def words(name: str) -> str:
        found = re.findall(r"\d+|[^\W\d_]+", name.casefold())
        return f" {' '.join(word.lstrip('0') or '0' for word in found)} "

    spelled = {name: words(name) for name in unlabelled}
    for file in unpaired:
        stem = words(file.stem)
        if name := next((name for name, own in spelled.items() if own in stem), None):
            raise InputError(
                f"{file} may be meant for the cube {name}, but its name does not start with the "
                f"cube's. Rename it to {name}_labels{file.suffix}, or move it out of the folder."
            )
    if unpaired:
        warn(
            f"In {unpaired[0].parent}, these files label cubes that were not given, and are not "
            f"used: {listing(file.name for file in unpaired)}."
        )
