"""The corpus in memory, and which kind of corpus a run gets."""

import json
import sys
from itertools import islice

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.parallel.costs import CHIPS, Chip
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import Settings
from hsijax.pretraining.corpus.memory import MemoryCorpus
from hsijax.pretraining.corpus.patches import Patches
from hsijax.pretraining.cubes import Cube
from tests.pretraining.runs import BANK, history, limit_memory, losses, mica, stores_a_corpus
from tests.processes import on_two_hosts
from tests.support import make_fields

IMAGES = [np.arange(k, k + 2 * rows * 9).reshape(rows, 9, 2) for k, rows in ((0, 7), (500, 5))]
CORNERS = [np.array([[0, 0], [1, 2], [4, 6], [4, 0]]), np.array([[2, 5], [0, 5]])]
CORPUS = MemoryCorpus.of(zip(["train"] * 2, map(np.float16, IMAGES), CORNERS, strict=True), 3, {})
CUBES = [make_fields(seed=seed).cube for seed in (0, 1)]


def drawn(corpus, count, size=4, **options):
    with corpus.batches("train", size, **options) as batches:
        return np.array([batch.patches for batch in islice(batches, count)])


def in_order(found):
    return sorted(patch.tolist() for patch in found)


def test_each_pass_holds_every_patch_once_and_only_covered_pixels_are_kept():
    pairs = zip(IMAGES, CORNERS, strict=True)
    expected = [image[r : r + 3, c : c + 3] for image, corners in pairs for r, c in corners]
    first, second = drawn(CORPUS, 3).reshape(2, 6, 3, 3, 2)
    assert in_order(first) == in_order(second) == in_order(expected)
    assert not np.array_equal(first, second)
    assert not np.array_equal(drawn(CORPUS, 3), drawn(CORPUS, 3, seed=1))
    assert len(CORPUS.pixels) == len(np.unique(expected)) // 2


def test_hosts_share_each_batch_and_drawing_can_start_anywhere():
    parts = [drawn(CORPUS, 4, start=3, host=k, hosts=2) for k in (0, 1)]
    assert_array_equal(np.hstack(parts), drawn(CORPUS, 7)[3:])


def test_the_devices_draw_what_the_host_draws():
    replicas = Replicas(4, jax.devices()[:1])
    assert_array_equal(
        drawn(CORPUS.on_devices(replicas), 5, place=replicas.split), drawn(CORPUS, 5)
    )


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_it_holds_the_patches_that_a_stored_corpus_holds(tmp_path):
    cube = make_fields(rows=150).cube  # longer than a block
    cube[60:70, :5] = np.nan
    given = [Cube(lambda: hsijax.Scene.from_array(cube))], Settings(patch=8, components=3), 0
    stored, held = Patches(*given).stored(tmp_path / "corpus"), Patches(*given).in_memory()
    assert (held.counts, held.shape) == (stored.counts, stored.shape)
    assert in_order(drawn(held, 1, held.counts["train"])[0]) == in_order(
        drawn(stored, 1, stored.counts["train"])[0]
    )


def pretrain(cubes, folder, steps=6, **options):
    hsijax.pretrain(
        "mica", cubes, folder, steps=steps, settings=BANK, checkpoint_every=3, **options
    )
    return json.loads((folder / "pretrain.json").read_text())["in_memory"]


@pytest.fixture(scope="module")
def on_arrays(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrays")
    assert pretrain(CUBES, folder) and not (folder / "corpus").exists()
    return folder


def test_a_run_on_arrays_resumes_in_memory_to_the_same_end_even_from_files(
    on_arrays, cubes, tmp_path, capsys
):
    pretrain(CUBES, folder := tmp_path / "run", steps=3)
    assert pretrain(cubes, folder, progress=True)
    assert "resumed at stage 1, step 3" in capsys.readouterr().err
    assert_allclose(losses(folder), losses(on_arrays), rtol=1e-5)


def test_a_known_accelerator_draws_the_same_and_gets_its_share_of_the_peak(
    on_arrays, tmp_path, monkeypatch, capsys
):
    monkeypatch.setitem(CHIPS, "cpu", Chip(peak=1e9))
    with hsijax.ops.accelerator_path():
        pretrain(CUBES, tmp_path, progress=True)
    assert "% of the peak" in capsys.readouterr().err
    assert_allclose(losses(tmp_path), losses(on_arrays), rtol=1e-3)
    flops_a_patch = 1e9 * history(tmp_path)[:, 7] / history(tmp_path)[:, 5]
    # The bank alone takes 14 x 14 pixels of 9 x 4 x 4 products and sums.
    assert np.all((flops_a_patch > 2 * 196 * 144) & (flops_a_patch < 6 * 196 * 144))


@pytest.mark.slow
def test_two_hosts_of_two_devices_each_draw_what_one_device_draws(on_arrays, cubes, tmp_path):
    own = {"first": "import sys; sys.modules['grain'] = None", "HSIJAX_ACCELERATOR_PATH": "1"}
    for errors in on_two_hosts(mica(cubes, tmp_path, steps=6), 2, each=[own, own]):
        assert "patches, in memory" in errors
    assert_allclose(losses(tmp_path), losses(on_arrays), rtol=1e-3)


@stores_a_corpus
def test_arrays_get_a_stored_corpus_if_one_was_asked_for(tmp_path):
    assert not pretrain(CUBES, tmp_path, corpus_only=True)
    assert not pretrain(CUBES, tmp_path)


@stores_a_corpus
def test_arrays_that_would_fill_the_memory_get_a_stored_corpus(tmp_path, monkeypatch):
    limit_memory(monkeypatch, 2**21)
    assert not pretrain([np.tile(CUBES[0], (5, 5, 1))], tmp_path) and (tmp_path / "corpus").exists()


@pytest.mark.parametrize("lacking", ["array_record", "grain"])
def test_without_a_library_no_corpus_is_stored(lacking, cubes, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, lacking, None)
    with pytest.raises(hsijax.InputError, match=f"pip install .*{lacking}"):
        pretrain(cubes, tmp_path / "run", corpus_only=True)
    assert not (tmp_path / "run").exists()


def test_without_grain_files_are_held_in_memory_even_over_a_stored_corpus(copy, cubes, monkeypatch):
    monkeypatch.setitem(sys.modules, "grain", None)
    assert pretrain(cubes, copy, overwrite=True) and len(losses(copy)) == 6
