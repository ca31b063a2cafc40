"""Spectral libraries: as Spectral Python writes and resamples them, and as tables."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from spectral.io.envi import SpectralLibrary

import hsijax
from experiments.spectral_library import scores_on_potsdam
from hsijax import InputError, Library, read_library
from tests.support import read_band, run, write_envi

NAMES = ["grass 1", "grass 2", "soil", "water1", "water 2"]
CLASSES = ["grass", "grass", "soil", "water", "water"]
FINE, COARSE = np.arange(450.0, 1000, 2), np.arange(400.0, 1100, 20)
TRUTH = np.arange(30 * 20).reshape(30, 20) // 200 + 1


def spectra_at(centres):
    peaks = np.array([[800], [830], [650], [480], [510]])
    return np.round(0.1 + 0.4 * np.exp(-(((centres - peaks) / 120) ** 2)), 5)


def envi_library(folder, **header):
    header = {"spectra names": NAMES, "wavelength": [*FINE / 1000], **header}
    SpectralLibrary(spectra_at(FINE), {k: v for k, v in header.items() if v}).save(f"{folder}/lib")
    return folder / "lib.sli"


def table(folder, rows, separator=","):
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    (folder / "lib.csv").write_text(text.replace(".", ",") if separator == ";" else text)
    return folder / "lib.csv"


def down(first="wavelength"):
    return [[first, *NAMES], *np.column_stack([FINE, spectra_at(FINE).T]).tolist()]


def across(titles):
    return [["name", *titles], *([n, *s] for n, s in zip(NAMES, spectra_at(FINE), strict=True))]


@pytest.fixture(scope="module")
def cube():
    rng = np.random.default_rng(0)
    pure = spectra_at(COARSE)[np.array([0, 0, 2, 4])[TRUTH]]
    values = pure * (1 + 0.03 * rng.normal(size=pure.shape)) * rng.lognormal(size=(30, 20, 1))
    return values.astype(np.float32)


def scene_of(cube, **options):
    return hsijax.read_scene(cube, wavelengths=COARSE, **options)


@pytest.mark.parametrize(
    "write",
    [
        envi_library,
        lambda folder: envi_library(folder).with_suffix(".hdr"),
        lambda folder: table(folder, down("Wavelength (nm)")),
        lambda folder: table(folder, down(), ";"),
        lambda folder: table(folder, down("")),
        lambda folder: table(folder, [row[1:] + row[:1] for row in down()]),
        lambda folder: table(folder, across(f"{w:.0f} nm" for w in FINE), "\t"),
        lambda folder: table(folder, across(FINE / 1000), ";"),
        lambda folder: table(folder, across(f"X{w:.0f}" for w in FINE)),
    ],
)
def test_every_form_gives_the_same_library(tmp_path, write):
    library = read_library(write(tmp_path))
    assert_allclose(library.spectra, spectra_at(FINE), 1e-6)
    assert_allclose(library.wavelengths, FINE)
    assert [*map(library.labels.name_of, library.labels.ids)] == CLASSES


@pytest.mark.parametrize(
    "names", [["nylon 6", "nylon 66", "PA12", "C3", "C4"], [f"sample {k}" for k in range(1, 6)]]
)
def test_numbers_that_tell_classes_apart_are_kept(tmp_path, names):
    library = read_library(envi_library(tmp_path, **{"spectra names": names}))
    assert sorted(library.labels.names.values()) == sorted(names)


@pytest.mark.parametrize("form", ["{}_{}", "{}...{}", "{}{:05}.asd"])
def test_a_number_that_counts_through_the_library_is_no_part_of_a_class(tmp_path, form):
    names = [form.format(name, k) for k, name in enumerate(CLASSES, start=2)]
    labels = read_library(envi_library(tmp_path, **{"spectra names": names})).labels
    assert [*map(labels.name_of, labels.ids)] == CLASSES


@pytest.mark.parametrize("fill", [-9999, -999, 65535, -1.23e34])
def test_a_customary_mark_is_a_missing_value(fill):
    spectra = spectra_at(FINE)
    spectra[1:, 40:60] = fill
    assert_array_equal(np.isnan(Library.of(spectra, FINE, CLASSES).spectra), spectra == fill)


def test_classes_come_from_a_table_or_from_the_librarys_own_attributes(tmp_path):
    path, merged = envi_library(tmp_path), {"grass": "land", "soil": "land", "water 2": "sea"}
    assert read_library(path, classes=merged).labels.ids.tolist() == [1, 1, 1, 3, 2]
    with pytest.raises(InputError, match="'gras', but"):
        read_library(path, classes={"gras": "land"})
    table(tmp_path, [["spectra names", "level"], *zip(NAMES[::-1], "bbaaa", strict=True)])
    assert read_library(path, class_field="level").labels.ids.tolist() == [1, 1, 1, 2, 2]


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: envi_library(folder, wavelength=None),
        lambda folder: table(folder, down("band")),
        lambda folder: table(folder, across(FINE)[1:]),
        lambda folder: table(folder, across(f"b{k + 1}" for k in range(len(FINE)))),
        lambda folder: table(folder, across(range(3, 3 + len(FINE)))),
    ],
)
def test_a_library_without_wavelengths_is_refused_before_any_work(tmp_path, write):
    words = tmp_path / "unread.hdr", "--labels", write(tmp_path), "-o", tmp_path / "out"
    assert "library without wavelengths" in run("classify", *words, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_points_that_carry_their_spectra_stay_labels(tmp_path, cube):
    path = table(tmp_path, [[400, 500, 600, "class", "row", "col"], [1, 2, 3, "a", 4, 5]])
    assert hsijax.Reader().labels(path, hsijax.read_scene(cube)).rows.tolist() == [4]


def test_the_map_depends_on_no_brightness_and_no_unit(cube):
    spectra, rng = spectra_at(FINE), np.random.default_rng(1)
    usual = hsijax.fit(scene_of(cube), Library.of(spectra, FINE, CLASSES))
    expected = hsijax.predict(usual, scene_of(cube))
    assert_array_equal(expected.classes, TRUTH)
    other = Library.of(1e4 * spectra * rng.lognormal(size=(5, 1)), FINE / 1000, CLASSES)
    relit = scene_of(cube * rng.uniform(1e2, 1e5, (30, 20, 1)))
    for model in usual, hsijax.fit(relit, other):
        assert_allclose(
            hsijax.predict(model, relit).probabilities, expected.probabilities, atol=5e-3
        )
    assert (expected.novelty < 1).all() and expected.alignment is None
    assert (hsijax.predict(usual, scene_of(cube * (1 + COARSE % 40))).novelty > 1).all()


def test_only_bands_that_both_sides_have_are_read(cube):
    spectra, spoiled = spectra_at(FINE), cube.copy()
    spectra[2, (FINE > 690) & (FINE < 750)] = np.nan
    shared = ~np.isin(COARSE, [400, 420, 440, 600, 700, 720, 740, 900]) & (COARSE < 1000)
    spoiled[..., ~shared] = np.random.default_rng(0).normal(0, 1e3, (30, 20, 1))
    spoiled[..., COARSE == 600] = np.nan
    with pytest.warns(hsijax.HsijaxWarning, match="dropped bands"):
        model = hsijax.fit(
            scene_of(spoiled, drop_bands="900nm"), Library.of(spectra, FINE, CLASSES)
        )
    assert_array_equal(model.bands.wavelengths, COARSE[shared])
    assert_array_equal(hsijax.predict(model, scene_of(spoiled)).classes, TRUTH)
    soil = spectra_at(COARSE)[2, shared]
    assert_allclose(model.record["mean_spectra"][1], soil / np.linalg.norm(soil), 5e-3)


def test_the_command_says_that_no_accuracy_is_known_and_its_model_maps_again(tmp_path, cube):
    header = f"wavelength = {{{', '.join(map(str, COARSE))}}}"
    path, library = write_envi(tmp_path / "cube", cube, extra=header), envi_library(tmp_path)
    first = run("classify", path, "--labels", library, "-o", tmp_path / "a")
    second = run("predict", tmp_path / "a/model", path, "-o", tmp_path / "b")
    for name, printed in ("a", first.stdout), ("b", second.stdout):
        assert_array_equal(read_band(tmp_path / name / "map.tif"), TRUTH)
        for text in printed, (tmp_path / name / "report.html").read_text():
            assert "no accuracy is known until the map is checked" in text
        assert json.loads((tmp_path / name / "report.json").read_text())["estimate"] is None
    (tests := tmp_path / "tests.csv").write_text("row,col,kind,plot\n1,1,grass,a\n15,1,soil,b\n")
    words = "--test-labels", tests, "--class-field", "kind", "-o", tmp_path / "tested"
    assert "(2)  100.0" in run("classify", path, "--labels", library, *words).stdout
    assert "covers 27 of the cube's 35" in run("info", path, "--labels", library).stdout

    for words, said in (
        ((write_envi(tmp_path / "bare", cube), "--labels", library), "has no wavelengths"),
        ((path, "--labels", library, "--recipe", "svm"), "Leave out --recipe"),
        ((path, "--labels", library, "--labels", library), "trains alone"),
    ):
        assert said in run("classify", *words, "-o", tmp_path / "c", status=2).stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_on_potsdam_the_berlin_library_does_no_worse_than_the_spectral_angle(data):
    found = scores_on_potsdam(data, seed=0)
    assert all(ours >= peer for ours, peer in zip(found["hsijax"], found["angle"], strict=True))
