"""Classes of two files are matched by name, by colour or by the files' own ids, or not at all."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from hsijax import HsijaxWarning, InputError, Labels, Reader, Scene, read_labels
from hsijax.io.inputs.label_files import PairedLabels
from hsijax.io.labels.answers import with_answers
from hsijax.scene.identity import classes_of, matched, united, with_one_numbering
from hsijax.scene.shared_labels import SharedLabels
from tests.grids import UTM
from tests.io.samples import write_lines
from tests.support import make_fields, run, write_geotiff

RED, GREEN, BLUE = (255, 0, 0), (0, 255, 0), (0, 0, 255)
NAMES = {1: "wheat", 2: "forest", 3: "water", 4: "road"}
FIELDS = make_fields(ids=(1, 2, 3, 4), noise=0.1)


def row(*ids, made_up=False, **details):
    made_up = frozenset(details["names"] if made_up else ())
    return Labels.from_array([ids], made_up=made_up, **details)


def like(labels, known):
    return matched(labels, classes_of(known)).ids.tolist()


def points(path, ids, names=NAMES):
    rows = [(r, c, names.get(ids[r, c], ids[r, c])) for r, c in np.argwhere(ids)]
    return write_lines(path, "row,col,class", rows)


def test_names_come_before_colours_and_colours_before_ids():
    known = row(1, 2, names={1: "a", 2: "b"}, colours={1: RED, 2: GREEN})
    assert like(row(1, 2, names={1: "B", 2: "A"}, colours={1: RED, 2: GREEN}), known) == [2, 1]
    assert like(row(1, 2, colours={1: GREEN, 2: RED}), known) == [2, 1]
    assert like(row(2, 1, 7), known) == [2, 1, 7]
    assert like(row(1, 2, names={1: "c", 2: "b"}), known) == [3, 2]


@pytest.mark.parametrize("names", [{1: "a", 2: "b"}, {1: "#ff0000", 2: "#00ff00"}])
def test_made_up_ids_are_not_matched_with_numbers_either_way(names):
    pair = row(1, 2, names=names, colours={1: RED, 2: GREEN}, made_up=True), row(1, 2)
    for one, other in (pair, pair[::-1]):
        with pytest.raises(InputError, match="`classes`"):
            like(one, other)
        with pytest.raises(InputError, match="`classes`"):
            with_one_numbering([one, other])


def test_once_files_disagree_on_a_names_id_no_bare_id_is_trusted():
    named = [row(1, 2, names={1: "a", 2: "b"}), row(1, names={1: "b"})]
    assert [own.ids.tolist() for own in with_one_numbering(named)] == [[1, 2], [2]]
    assert with_one_numbering([row(2, 1), named[0]])[0].ids.tolist() == [2, 1]
    with pytest.raises(InputError, match="`classes`"):
        with_one_numbering([row(1, 2), *named])


def test_palettes_in_any_order_give_each_colour_one_id():
    palettes = [{1: RED}, {1: GREEN, 2: BLUE}, {1: BLUE, 2: RED, 3: GREEN}]
    parts = with_one_numbering([row(*own, colours=own) for own in palettes])
    assert [own.ids.tolist() for own in parts] == [[3], [2, 1], [1, 3, 2]]
    with pytest.raises(InputError, match="the same id in another colour"):
        with_one_numbering([row(1, colours={1: RED}), row(1, colours={1: GREEN})])


def test_files_for_one_scene_are_joined_but_for_pixels_that_they_dispute():
    with pytest.warns(HsijaxWarning, match="1 pixels different classes"):
        assert united([row(1, 1, 1, 0), row(0, 1, 2, 2)]).to_array().tolist() == [[1, 1, 0, 2]]


def test_only_hsijaxs_own_suggestions_may_be_answered_with_its_ids(tmp_path):
    scene = Scene.from_array(np.ones((1, 3, 2)))
    labels = row(1, 2, 0, names={1: "a", 2: "b"}, made_up=True)
    own = write_lines(tmp_path / "a.csv", "row,col,class,reason", [(0, 2, 2, "unsure")])
    assert with_answers(labels, own, scene).ids.tolist() == [1, 2, 2]
    with pytest.raises(InputError, match="`classes`"):
        with_answers(labels, write_lines(tmp_path / "b.csv", "row,col,class", [(0, 2, 2)]), scene)


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A map from named points, which are given in two files."""
    folder = tmp_path_factory.mktemp("identity")
    write_geotiff(folder / "cube.tif", FIELDS.cube, **UTM)
    write_geotiff(folder / "truth.tif", FIELDS.truth, **UTM)
    write_lines(folder / "classes.table", "id,name", NAMES.items())
    first = points(folder / "a.csv", FIELDS.train * (FIELDS.train < 3))
    second = points(folder / "b.csv", FIELDS.train * (FIELDS.train > 2))
    labels = "--labels", first, "--labels", second
    run("classify", folder / "cube.tif", *labels, "--no-estimate", "-o", folder / "out")
    return folder


def evaluated(*words):
    return json.loads(run("evaluate", *words, "--json").stdout)


def test_a_map_remembers_its_made_up_ids_and_is_not_scored_on_its_training_pixels(work):
    words = work / "out/map.tif", "--truth", work / "truth.tif"
    assert "--classes" in run("evaluate", *words, status=2).stderr
    scores = evaluated(*words, "--classes", work / "classes.table")
    assert (scores["oa"] > 0.95, scores["pixels"]) == (True, 40 * 30 - 40)


def test_a_saved_model_remembers_its_made_up_ids(work):
    known = hsijax.load(work / "out/model").labels
    with pytest.raises(InputError, match="`classes`"):
        read_labels(work / "truth.tif", like=known)
    truth = read_labels(work / "truth.tif", like=known, classes=NAMES)
    assert [known.names[k] for k in truth.ids] == [NAMES[k] for k in FIELDS.truth.ravel()]


def test_a_map_without_names_is_scored_on_names_only_with_a_table(work):
    words = work / "truth.tif", "--truth", work / "a.csv", "--truth", work / "b.csv"
    assert "--classes" in run("evaluate", *words, status=2).stderr
    scores = evaluated(*words, "--classes", work / "classes.table")
    assert (scores["oa"], scores["pixels"]) == (1, 40)


def test_a_table_gives_names_the_users_ids(work):
    labels = read_labels(work / "a.csv", FIELDS.cube, classes=work / "classes.table")
    assert_array_equal(labels.to_array(), FIELDS.train * (FIELDS.train < 3))
    assert not labels.made_up


def test_a_check_sample_that_is_answered_in_other_codes_is_refused(work):
    run("sample", work / "out/map.tif", "--points", 60, "-o", sample := work / "check.csv")
    header, *lines = (line.split(",") for line in sample.read_text("utf-8-sig").splitlines())
    for line in lines:
        place = tuple(int(line[header.index(key)]) for key in ("row", "col"))
        line[header.index("class")] = FIELDS.truth[place]
    words = work / "out/map.tif", "--truth", write_lines(sample, ",".join(header), lines)
    assert "--classes" in run("evaluate", *words, status=2).stderr
    assert evaluated(*words, "--classes", work / "classes.table")["sample"]["oa"] > 0.95


def test_numbered_validation_labels_are_refused_beside_named_ones(work):
    with pytest.raises(InputError, match="`classes`"):
        hsijax.fit(
            FIELDS.cube, read_labels(work / "a.csv", FIELDS.cube), validation_labels=FIELDS.test
        )


def test_labels_without_a_place_serve_several_cubes_only_on_one_grid(work, tmp_path):
    np.save(tmp_path / "mask.npy", FIELDS.train)
    placed = hsijax.read_scene(work / "cube.tif")
    shared = SharedLabels(tmp_path / "mask.npy", hsijax.read_labels)
    assert len(shared(placed)) == len(shared(replace(placed, name="a month later"))) == 40
    for source in (tmp_path / "mask.npy", work / "a.csv"):
        (shared := SharedLabels(source, hsijax.read_labels))(
            Scene.from_array(FIELDS.cube, name="first")
        )
        with pytest.raises(InputError, match="once for each cube"):
            shared(Scene.from_array(FIELDS.cube, name="second"))


def test_no_file_of_a_folder_is_passed_over_in_silence(tmp_path):
    cubes = [tmp_path / f"scan{k}.hdr" for k in (1, 2)]
    (masks := tmp_path / "masks").mkdir()
    for name in ("scan1.png", "scan20.png"):
        (masks / name).touch()
    with pytest.warns(HsijaxWarning, match="not used: scan20.png"):
        PairedLabels("labels", [masks], cubes, Reader())
    (masks / "mask_scan02.png").touch()
    with pytest.raises(InputError, match="meant for the cube scan2"):
        PairedLabels("labels", [masks], cubes, Reader())
    with pytest.raises(InputError, match="named after the cube scan1"):
        PairedLabels("labels", [masks / "scan20.png", masks / "scan1.png"], cubes, Reader())


def test_an_option_that_no_file_has_a_use_for_is_named(work):
    with pytest.warns(HsijaxWarning, match="`class_field` has no effect"):
        Reader(class_field="crop").check_use(None)
    with pytest.warns(HsijaxWarning, match="`layer` has no effect"):
        Reader(layer="fields").check_use([work / "truth.tif"])
