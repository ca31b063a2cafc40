import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Outline
from numpy.testing import assert_array_equal
from scipy import ndimage

from hsijax.errors import InputError
from hsijax.labelling.content import Content
from hsijax.labelling.edits import Editor, pixels_of
from hsijax.labelling.messages import EDITS
from hsijax.scene import Labels

SHAPE = 6, 9


class Tabs:
    def __init__(self, save=lambda old, new: None):
        self.editor = Editor(Content((Labels.from_array(np.zeros(SHAPE)),)), save)
        for name in "abc":
            self("setup", "describe", name=name)

    def __call__(self, tab, kind, **more):
        return self.editor.edit(EDITS.validate_python({"tab": tab, "kind": kind, **more})).class_id

    def line(self, tab, class_id, row, first, last):
        points = [(first + 0.5, row + 0.5), (last + 0.5, row + 0.5)]
        self(tab, "paint", scene=0, class_id=class_id, points=points)

    @property
    def array(self):
        return self.editor.content.labels(0).to_array()

    @property
    def names(self):
        return {k: own.name for k, own in self.editor.content.classes.items()}


def stroke(points, **more):
    message = {"tab": "", "kind": "paint", "scene": 0, "class_id": 1, "points": points}
    return EDITS.validate_python(message | more)


LINES = st.tuples(st.sampled_from([None, 1, 2, 3]), st.integers(0, 1), *[st.integers(0, 8)] * 2)


@settings(max_examples=100)
@given(st.lists(LINES | st.sampled_from(["undo", "redo"]), max_size=25))
def test_undo_and_redo_walk_through_the_pictures_that_were_drawn(steps):
    tabs, pictures, at = Tabs(), [np.zeros(SHAPE, int)], 0
    for step in steps:
        if isinstance(step, str):
            tabs("one", step)
            at = int(np.clip(at + (1 if step == "redo" else -1), 0, len(pictures) - 1))
        else:
            tabs.line("one", *step)
            picture, (first, last) = pictures[at].copy(), sorted(step[2:])
            picture[step[1], first : last + 1] = step[0] or 0
            if step[0] or (picture != pictures[at]).any():
                pictures, at = [*pictures[: at + 1], picture], at + 1
        assert_array_equal(tabs.array, pictures[at])


def test_an_undo_leaves_what_another_tab_drew_since_even_in_the_same_class():
    tabs = Tabs()
    tabs.line("one", 1, 0, 0, 8)
    tabs.line("two", 2, 0, 0, 1)
    tabs.line("two", 1, 0, 7, 8)
    tabs("one", "undo")
    assert tabs.array[0].tolist() == [2, 2, 0, 0, 0, 0, 0, 1, 1]


def test_a_class_stays_while_another_tab_has_pixels_in_it():
    tabs = Tabs()
    new = tabs("one", "describe", name="d")
    tabs.line("two", new, 0, 0, 1)
    tabs("one", "undo")
    assert tabs.names[new] == "d" and (tabs.array == new).sum() == 2


def test_a_redo_leaves_what_another_tab_drew_since():
    tabs = Tabs()
    tabs.line("one", 1, 0, 0, 3)
    tabs("one", "delete", class_id=3)
    for _ in range(2):
        tabs("one", "undo")
    tabs.line("two", 3, 0, 2, 4)
    for _ in range(2):
        tabs("one", "redo")
    assert tabs.names[3] == "c" and tabs.array[0, :6].tolist() == [1, 1, 3, 3, 3, 0]


def test_a_deleted_class_takes_its_pixels_and_comes_back_with_them():
    tabs = Tabs()
    tabs.line("one", 3, 0, 0, 4)
    tabs.line("two", 1, 0, 0, 0)
    tabs("one", "delete", class_id=3)
    with pytest.raises(InputError, match="deleted"):
        tabs.line("two", 3, 1, 0, 4)
    assert tabs("two", "describe", name="d") == 4, "its id must stay free for the undo"
    tabs("one", "undo")
    assert tabs.names[3] == "c" and tabs.array[0, :6].tolist() == [1, 3, 3, 3, 3, 0]


def test_an_undo_brings_back_no_pixel_of_a_class_that_is_gone():
    tabs = Tabs()
    tabs.line("one", 3, 0, 0, 4)
    tabs.line("one", 1, 0, 0, 4)
    tabs("two", "delete", class_id=3)
    tabs("one", "undo")
    assert not tabs.array.any()


@pytest.mark.parametrize(("name", "cause"), [(" A. ", "already"), ("\t\0", "needs a name")])
def test_a_name_must_tell_its_class_apart(name, cause):
    with pytest.raises(InputError, match=cause):
        Tabs()("one", "describe", class_id=2, name=name)


def test_a_new_name_keeps_another_tab_s_colour_and_needs_no_new_fit():
    tabs = Tabs()
    tabs("one", "describe", class_id=2, colour="#102030")
    tabs("two", "describe", class_id=2, name="Wald")
    assert tabs.editor.content.classes[2] == ("Wald", (16, 32, 48))
    assert tabs.editor.content.revision == 0


def test_an_edit_that_is_sent_twice_is_done_once():
    tabs = Tabs()
    for row in (0, 1):
        tabs.line("one", 1, row, 0, 0)
    for _ in range(2):
        tabs("one", "undo", key="same")
    assert tabs.array.sum() == 1


def test_an_edit_that_cannot_be_saved_is_not_made():
    def save(old, new):
        if new.revision:
            raise InputError("The disk is full.")

    with pytest.raises(InputError):
        (tabs := Tabs(save)).line("one", 1, 0, 0, 3)
    assert not tabs.array.any() and not tabs.editor.steps("one", undone=False)


@pytest.mark.parametrize("seed", range(8))
def test_a_polygon_and_a_brush_take_the_pixels_whose_centres_they_cover(seed):
    corners = np.random.default_rng(seed).uniform(-10, 50, (3, 2))
    centres = np.indices((40, 30))[::-1].reshape(2, -1).T + 0.5
    inside = np.flatnonzero(Outline(corners).contains_points(centres))
    if len(inside):
        assert_array_equal(pixels_of(stroke(corners.tolist(), closed=True), (40, 30)), inside)
    path = np.linspace(*corners[:2], 2000)
    gaps = np.linalg.norm(centres[:, None] - path, axis=-1).min(axis=1)
    found = np.isin(np.arange(1200), pixels_of(stroke(corners[:2].tolist(), radius=3), (40, 30)))
    assert found[gaps < 2.95].all() and not found[gaps > 3.05].any()


def test_odd_strokes_take_what_they_show():
    assert pixels_of(stroke([(-5, -5), (-1, 99)]), SHAPE).size == 0
    assert pixels_of(stroke([(2.2, 1.9)] * 3, closed=True), SHAPE).tolist() == [11]
    bow = [(0, 0), (8, 6), (8, 0), (0, 6)]
    assert {27, 34} <= {*pixels_of(stroke(bow, closed=True), SHAPE)} - {4}
    with pytest.raises(InputError, match="smaller"):
        pixels_of(stroke([(0, 0), (9e3, 0), (0, 9e3)], closed=True), (10**4, 10**4))


@given(st.lists(st.tuples(*[st.floats(0.125, 59.875, width=32)] * 2), min_size=2, max_size=4))
def test_a_brush_of_one_pixel_takes_only_pixels_on_its_path_and_leaves_no_gap(points):
    rows, cols = np.divmod(pixels_of(stroke(points), (60, 60)), 60)
    path = shapely.LineString(points)
    assert (shapely.distance(shapely.box(cols, rows, cols + 1, rows + 1), path) < 1e-9).all()
    taken = np.zeros((60, 60), bool)
    taken[rows, cols] = True
    assert ndimage.label(taken, np.ones((3, 3)))[1] == 1
    assert all(taken[int(y), int(x)] for x, y in points)


def test_a_stalled_copy_of_an_edit_is_not_done_again_after_later_ones():
    tabs = Tabs()
    for key, class_id in ("first", 1), ("second", 2), ("first", 1):
        tabs("one", "paint", key=key, scene=0, class_id=class_id, points=[(0.5, 0.5)])
    assert tabs.array[0, 0] == 2
