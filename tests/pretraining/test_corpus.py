from itertools import islice

import grain
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hsijax import InputError
from hsijax.pretraining.corpus import stored as corpora

PATCHES = np.arange(23)[:, None, None, None] + np.linspace(0, 0.5, 24).reshape(2, 4, 3)


@pytest.fixture
def corpus(tmp_path):
    pairs = (("train" if k < 20 else "validation", patch) for k, patch in enumerate(PATCHES))
    return corpora.write_corpus(tmp_path / "corpus", pairs, (2, 4, 3), {})


def numbers(corpus, count, **options):
    with corpus.batches("train", 4, **options) as batches:
        return np.array([batch.patches[:, 0, 0, 0] for batch in islice(batches, count)], int)


def test_tfds_reads_what_was_written(corpus):
    import tensorflow_datasets as tfds

    source = tfds.builder_from_directory(corpus.folder).as_data_source(split="train")
    assert_array_equal([source[k]["patch"] for k in range(20)], PATCHES[:20].astype("f2"))


def test_each_pass_holds_every_patch_once_in_an_order_that_the_seed_sets(corpus):
    first, second = numbers(corpus, 10, seed=1).reshape(2, 20).tolist()
    assert sorted(first) == sorted(second) == list(range(20)) and first != second
    assert first != numbers(corpus, 5, seed=2).ravel().tolist()


def test_hosts_share_each_batch_and_reading_can_start_anywhere(corpus):
    parts = [numbers(corpus, 4, seed=1, start=3, host=k, hosts=2) for k in (0, 1)]
    assert_array_equal(np.hstack(parts), numbers(corpus, 7, seed=1)[3:])


def test_a_cut_shard_is_named(corpus):
    shard = next(corpus.folder.glob("*validation*"))
    shard.write_bytes(shard.read_bytes()[:-9])
    with pytest.raises(InputError, match=shard.name):
        corpora.open_corpus(corpus.folder)


@pytest.fixture
def large(tmp_path):
    patches = np.random.default_rng(0).normal(size=(40, 31, 31, 53)).astype("f2")
    pairs = (("train", patch) for patch in patches)
    return corpora.write_corpus(tmp_path / "large", pairs, patches.shape[1:], {}), patches


def test_a_split_in_several_shards_is_read_in_the_order_that_earlier_runs_had(large, tmp_path):
    corpus, patches = large
    for k, part in enumerate(np.split(patches, [15, 30])):
        pairs = (("train", patch) for patch in part)
        own = corpora.write_corpus(tmp_path / str(k), pairs, corpus.shape, {}).folder
        name = f"hsijax_corpus-train.array_record-0000{k}-of-00003"
        next(own.glob("*.array_record*")).rename(corpus.folder / name)
    next(corpus.folder.glob("*-of-00001")).unlink()
    shuffle = grain.experimental.index_shuffle
    order = [shuffle(at, 39, 7 + turn, 4) for turn in range(3) for at in range(40)]
    with corpus.batches("train", 24, seed=7) as batches:
        found = [batch.patches for batch in islice(batches, 5)]
    assert_array_equal(np.concatenate(found), patches[order])


def test_a_changed_byte_deep_in_a_shard_is_noticed(large):
    shard = next(large[0].folder.glob("*train.array_record*"))
    content = bytearray(shard.read_bytes())
    content[2_000_000] ^= 1
    shard.write_bytes(content)
    with pytest.raises(InputError, match="large is damaged"):
        numbers(large[0], 10)
