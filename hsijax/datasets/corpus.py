"""Patches for pretraining: a TFDS data set of ArrayRecord shards, and its Grain loader.

Neither writing nor reading holds more than a few batches, whatever the corpus's size.
"""

import json
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float16

from hsijax.errors import InputError

FORMAT = "hsijax-corpus"
FORMAT_VERSION = 1
SPLITS = ("train", "validation")
_NAME, _MANIFEST = "hsijax_corpus", "corpus.json"
_SHARD_BYTES = 2**29

Batch = Float16[np.ndarray, "batch rows cols channels"]


@dataclass(frozen=True)
class Corpus:
    folder: Path
    shape: tuple[int, int, int]  # of a patch
    counts: dict[str, int]  # patches of each split
    about: dict[str, Any]  # whatever its writer recorded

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
    ) -> Iterator[Iterator[Batch]]:
        """This host's part of each batch from number ``start`` on, read ahead, without end.

        The seed alone sets the order, which is new on each pass. So the place in the data is the
        number of a batch, and is the same for any number of hosts.
        """
        import grain
        from array_record.python.array_record_data_source import ArrayRecordDataSource
        from tensorflow_datasets.proto import tf_example_pb2

        def read(indices: np.ndarray) -> Batch:
            own = indices.reshape(hosts, -1)[host].tolist()
            batch = np.empty((len(own), *self.shape), "<f2")
            for patch, index in zip(batch, own, strict=True):
                content = tf_example_pb2.Example.FromString(source[index]).features.feature["patch"]
                patch.data.cast("B")[:] = content.bytes_list.value[0]
            return batch

        shards = sorted(self.folder.glob(f"{_NAME}-{split}.*"))
        with ArrayRecordDataSource(list(map(str, shards))) as source:
            order = grain.MapDataset.range(self.counts[split]).shuffle(seed).repeat()
            dataset = order.batch(size, batch_fn=np.array)[start:].map(read)
            ahead = grain.ReadOptions(num_threads=1, prefetch_buffer_size=4)
            with closing(iter(dataset.to_iter_dataset(ahead))) as iterator:
                yield iterator


def require_libraries() -> None:
    if lacking := [name for name in ("array_record", "grain") if find_spec(name) is None]:
        raise InputError(
            f"Pretraining needs {' and '.join(lacking)}, which hsijax installs only on Linux. Run: "
            f"pip install {' '.join(lacking)}"
        )


def write_corpus(
    folder: Path,
    patches: Iterable[tuple[str, np.ndarray]],
    shape: tuple[int, int, int],
    about: Mapping[str, Any],
) -> Corpus:
    """Store pairs of a split's name and a patch, whole or not at all.

    TFDS's own writers sort in memory or need TensorFlow, so the shards are written here.
    """
    import tensorflow_datasets as tfds

    partial = folder.with_name(f".{folder.name}-partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir()
    tensor = tfds.features.Tensor(shape=shape, dtype=np.float16, encoding="bytes")
    features = tfds.features.FeaturesDict({"patch": tensor})
    shards = {name: _Shards(partial, name, 2 * int(np.prod(shape))) for name in SPLITS}
    try:
        for split, patch in patches:
            shards[split].add(features.serialize_example({"patch": patch.astype(np.float16)}))
        template = tfds.core.ShardedFileTemplate(
            data_dir=partial, dataset_name=_NAME, filetype_suffix="array_record"
        )
        splits = [
            tfds.core.SplitInfo(name, s.finish(), s.bytes, template.replace(split=name))
            for name, s in shards.items()
            if s.lengths
        ]
        identity = tfds.core.DatasetIdentity(_NAME, tfds.core.Version("1.0.0"), partial, __name__)
        info = tfds.core.DatasetInfo(builder=identity, features=features)
        info.set_file_format("array_record")
        info.set_splits(tfds.core.SplitDict(splits))
        info.write_to_directory(partial)
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "shape": shape,
            "counts": {name: sum(s.lengths) for name, s in shards.items()},
            "files": {path.name: _outline(path) for path in sorted(partial.iterdir())},
            "about": about,
        }
        (partial / _MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        shutil.rmtree(folder, ignore_errors=True)
        partial.rename(folder)
    except RuntimeError as error:  # how ArrayRecord reports the system's errors
        raise OSError(str(error)) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return open_corpus(folder)


def open_corpus(folder: str | Path) -> Corpus:
    folder = Path(folder)
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise ValueError(f"its format version {manifest['format_version']} is too new")
        for name, outline in manifest["files"].items():
            if _outline(folder / name) != outline:
                raise ValueError(f"{name} is altered")
        return Corpus(folder, tuple(manifest["shape"]), manifest["counts"], manifest["about"])
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"The corpus in {folder} cannot be read: {error}.") from error


class _Shards:
    """The files of one split. They get their names when their number is known."""

    def __init__(self, folder: Path, split: str, record_bytes: int) -> None:
        self.stem, self.most = folder / f"{_NAME}-{split}", max(_SHARD_BYTES // record_bytes, 1)
        self.lengths: list[int] = []
        self.bytes = 0
        self._writer: Any = None

    def add(self, record: bytes) -> None:
        from array_record.python.array_record_module import ArrayRecordWriter

        if not self.lengths or self.lengths[-1] == self.most:
            if self._writer:
                self._writer.close()
            # One record a group, for random access. Noise does not compress.
            path = f"{self.stem}.{len(self.lengths)}"
            self._writer = ArrayRecordWriter(path, "group_size:1,uncompressed,max_parallelism:1")
            self.lengths.append(0)
        self._writer.write(record)
        self.lengths[-1] += 1
        self.bytes += len(record)

    def finish(self) -> list[int]:
        self._writer.close()
        for k in range(count := len(self.lengths)):
            Path(f"{self.stem}.{k}").rename(f"{self.stem}.array_record-{k:05d}-of-{count:05d}")
        return self.lengths


def _outline(path: Path) -> list[int]:
    """The size, and a checksum of the start. ArrayRecord checks each record as it is read."""
    with path.open("rb") as file:
        return [path.stat().st_size, zlib.crc32(file.read(2**16))]
