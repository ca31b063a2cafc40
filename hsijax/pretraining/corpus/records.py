"""Records of one size in ArrayRecord files, read straight into a batch.

ArrayRecord copies a record several times on its way. But records of one size, uncompressed and one
to a chunk, lie at known places, so one system call puts each where it belongs. Its checksum then
proves it right. Without a checksum, or where that differs, ArrayRecord reads it and judges.
"""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from hsijax.errors import InputError
from hsijax.paths import plain_path

# Riegeli's layout: blocks of 64 KiB with a header each, over a stream of chunks with a header each.
_BLOCK_HEADER, _CHUNK_HEADER = 24, 40
_BLOCK_DATA = 2**16 - _BLOCK_HEADER


def checksum(content: np.ndarray) -> int:
    """The sum of its words. It misses no change to one word, and runs at the speed of memory."""
    words = content.reshape(-1).view(f"<u{math.gcd(content.nbytes, 8)}")
    return int(words.sum(dtype=np.uint64))


class Records(ExitStack):
    """The patches in a split's shards. Several threads may read at once."""

    def __init__(self, shards: Sequence[Path], checksums: np.ndarray | None) -> None:
        super().__init__()
        self._shards, self._checksums = shards, checksums
        self._idle: list[SimpleQueue[Any]] = [SimpleQueue() for _ in shards]
        self._files = [self.enter_context(path.open("rb", buffering=0)) for path in shards]
        with self._reader(0) as first:  # all but the last shard are full
            self._length = first.num_records()
        # The first chunk is a signature with no data. The second states its size after a hash.
        size = os.pread(self._files[0].fileno(), 8, _BLOCK_HEADER + _CHUNK_HEADER + 8)
        self._stride = _CHUNK_HEADER + int.from_bytes(size, "little")

    def read(self, index: int, patch: np.ndarray) -> None:
        """Fill ``patch`` with record number ``index``."""
        shard, own = divmod(index, self._length)
        target = patch.data.cast("B")
        if self._checksums is not None:
            self._read_in_place(shard, own, target)
            if checksum(patch) == self._checksums[index]:
                return
        with self._reader(shard) as reader:  # the patch is the last field of its example
            target[:] = memoryview(reader.read([own])[0])[-len(target) :]

    def _read_in_place(self, shard: int, index: int, target: memoryview) -> None:
        start = _CHUNK_HEADER + (index + 1) * self._stride - len(target)
        block, within = divmod(start, _BLOCK_DATA)
        parts, header = [target[: _BLOCK_DATA - within]], memoryview(bytearray(_BLOCK_HEADER))
        for cut in range(_BLOCK_DATA - within, len(target), _BLOCK_DATA):
            parts += [header, target[cut : cut + _BLOCK_DATA]]
        if len(parts) <= 1024:  # the most that the call takes
            os.preadv(self._files[shard].fileno(), parts, start + (block + 1) * _BLOCK_HEADER)

    @contextmanager
    def _reader(self, shard: int) -> Iterator[Any]:
        """One that no other thread uses."""
        from array_record.python.array_record_module import ArrayRecordReader

        try:
            try:
                reader = self._idle[shard].get_nowait()
            except Empty:
                options = "readahead_buffer_size:0,max_parallelism:0"
                path = str(plain_path(self._shards[shard]))
                reader = ArrayRecordReader(path, options, file_reader_buffer_size=2**15)
                self.callback(reader.close)
            yield reader
        except RuntimeError as error:
            raise InputError(
                f"{self._shards[shard]} is damaged ({error}). Delete the run's `corpus` folder, "
                "and the same command writes it again."
            ) from error
        self._idle[shard].put(reader)
