"""A corpus on disk: a TFDS data set of ArrayRecord files, and its Grain loader.

Neither writing nor reading holds more than a few batches, whatever the corpus's size.
"""

import json
import math
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from hsijax.cores import core_count
from hsijax.errors import InputError
from hsijax.manifests import Json, manifest_at
from hsijax.paths import plain_path
from hsijax.places import Place, entries, remove_if_empty, write_whole
from hsijax.pretraining.corpus.batches import SPLITS, Batch, cubes_of

FORMAT = "hsijax-corpus"
FORMAT_VERSION = 4
MANIFEST = "corpus.json"
_NAME = "hsijax_corpus"
_LIBRARIES = "array_record", "grain", "tensorflow_datasets"
#: Earlier releases also wrote checksums, and several shards of a split.
_OWN_FILE = re.compile(
    r"(corpus|dataset_info|features)\.json|checksums-(train|validation)\.u64"
    rf"|{_NAME}-(train|validation)\.(\d+|array_record-\d+-of-\d+)"
)
_MOST_THREADS = 8  # each reads a whole batch


@dataclass(frozen=True)
class StoredCorpus:
    folder: Path
    shape: tuple[int, int, int]  # of a patch
    counts: dict[str, int]  # patches of each split
    about: Json  # whatever its writer recorded

    @contextmanager
    def batches(
        self,
        split: str,
        size: int,
        *,
        seed: int = 0,
        start: int = 0,
        host: int = 0,
        hosts: int = 1,
        place: Callable[[Batch], Batch] = lambda batch: batch,
    ) -> Iterator[Iterator[Batch]]:
        """This host's part of each batch from number ``start`` on, read ahead, without end.

        The seed alone sets the order, which is new on each pass. So the place in the data is the
        number of a batch, and is the same for any number of hosts. ``place`` sends a batch to the
        devices.
        """
        import grain

        paths = [plain_path(path) for path in sorted(self.folder.glob(f"{_NAME}-{split}.*"))]
        threads = core_count(_MOST_THREADS)
        with grain.sources.ArrayRecordDataSource(paths) as records:
            order = grain.MapDataset.range(len(records)).shuffle(seed).repeat()
            parts = order.batch(size // hosts).map(partial(self._batch, split, records))
            own = parts[start * hosts + host :: hosts]
            read = own.to_iter_dataset(grain.ReadOptions(threads, prefetch_buffer_size=threads))
            with closing(iter(read)) as iterator:
                yield map(place, iterator)

    def _batch(self, split: str, records: Sequence[bytes], indices: np.ndarray) -> Batch:
        """Each record is copied as it comes. Stacking them afterwards takes twice the CPU time."""
        batch = np.empty((len(indices), *self.shape), np.float16)
        for patch, index in zip(batch, indices.tolist(), strict=True):
            patch[...] = self._patch(records, index)
        return Batch(batch, cubes_of(self.about, split, indices))

    def _patch(self, records: Sequence[bytes], index: int) -> np.ndarray:
        """It is the last field of its example. TFDS would take a second to import."""
        try:
            record = records[index]
        except RuntimeError as error:  # ArrayRecord has a checksum of each record
            raise InputError(
                f"The corpus in {self.folder} is damaged ({error}). Delete the run's `corpus` "
                "folder, and the same command writes it again."
            ) from error
        start = len(record) - 2 * math.prod(self.shape)
        return np.frombuffer(record, "<f2", offset=start).reshape(self.shape)


def lacking_libraries() -> list[str]:
    return [name for name in _LIBRARIES if not find_spec(name)]


def require_libraries() -> None:
    if lacking := lacking_libraries():
        raise InputError(
            f"This run needs a corpus on disk, and for that {', '.join(lacking)}, which hsijax "
            f"installs only on Linux and before Python 3.15. Run: pip install {' '.join(lacking)}"
        )


def write_corpus(
    folder: Path,
    patches: Iterable[tuple[str, np.ndarray]],
    shape: tuple[int, int, int],
    about: Json,
) -> StoredCorpus:
    """Store pairs of a split's name and a patch. The manifest comes last, and marks it finished.

    TFDS's own writers sort in memory or need TensorFlow, so ArrayRecord's writer is used.
    """
    import tensorflow_datasets as tfds

    remove_corpus(folder)
    folder.mkdir(parents=True, exist_ok=True)
    tensor = tfds.features.Tensor(shape=shape, dtype=np.float16, encoding="bytes")
    features = tfds.features.FeaturesDict({"patch": tensor})
    records = (
        (split, features.serialize_example({"patch": np.ascontiguousarray(patch, "<f2")}))
        for split, patch in patches
    )
    try:
        counts = _write_records(folder, records)
        template = tfds.core.ShardedFileTemplate(
            data_dir=folder, dataset_name=_NAME, filetype_suffix="array_record"
        )
        splits = [
            tfds.core.SplitInfo(
                name, [count], _file_of(folder, name).stat().st_size, template.replace(split=name)
            )
            for name, count in counts.items()
        ]
        identity = tfds.core.DatasetIdentity(_NAME, tfds.core.Version("1.0.0"), folder, __name__)
        info = tfds.core.DatasetInfo(builder=identity, features=features)
        info.set_file_format("array_record")
        info.set_splits(tfds.core.SplitDict(splits))
        info.write_to_directory(folder)
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "shape": shape,
            "counts": {name: counts[name] for name in SPLITS},
            "files": {path.name: _outline(path) for path in _files(folder)},
            "about": about,
        }
        write_whole(folder / MANIFEST, json.dumps(manifest, indent=1))
    except RuntimeError as error:  # how ArrayRecord reports the system's errors
        raise OSError(str(error)) from error
    finally:
        if not (folder / MANIFEST).exists():
            remove_corpus(folder)
    return open_corpus(folder)


def remove_corpus(folder: Place) -> None:
    """Its own files alone, and the manifest first."""
    for path in sorted(_files(folder), key=lambda path: path.name != MANIFEST):
        path.unlink()
    remove_if_empty(folder)


def open_corpus(folder: Path) -> StoredCorpus:
    remedy = "It is written again when the run starts."
    with manifest_at(folder / MANIFEST, FORMAT, FORMAT_VERSION, "The corpus", remedy) as manifest:
        for name, outline in manifest["files"].items():
            if _outline(folder / name) != outline:
                raise ValueError(f"{name} is altered")
        return StoredCorpus(folder, tuple(manifest["shape"]), manifest["counts"], manifest["about"])


def _write_records(folder: Path, records: Iterable[tuple[str, bytes]]) -> Counter[str]:
    """Returns the number in each split. One without any gets no file."""
    from array_record.python.array_record_module import ArrayRecordWriter

    options = "group_size:1,uncompressed,max_parallelism:1"  # for random access to noisy data
    writers, counts = {}, Counter[str]()
    with ExitStack() as files:
        for split, record in records:
            if split not in writers:
                path = str(plain_path(_file_of(folder, split)))
                writers[split] = files.enter_context(closing(ArrayRecordWriter(path, options)))
            writers[split].write(record)
            counts[split] += 1
    return counts


def _file_of(folder: Path, split: str) -> Path:
    return folder / f"{_NAME}-{split}.array_record-00000-of-00001"


def _files(folder: Place) -> list[Place]:
    return [path for path in entries(folder) if _OWN_FILE.fullmatch(path.name)]


def _outline(path: Path) -> list[int]:
    """The size, and a checksum of the start. Each record is checked as it is read."""
    with path.open("rb") as file:
        return [path.stat().st_size, zlib.crc32(file.read(2**16))]
