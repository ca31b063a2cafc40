"""Labels remember that some of them answer suggestions."""

import pytest

import hsijax
from hsijax.io.labels.answers import with_answers
from hsijax.scene import Labels, Scene, Window
from hsijax.scene.identity import united
from hsijax.scene.labels import suited
from hsijax.scene.shared_labels import joined_labels

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")


@pytest.fixture
def answers(tmp_path):
    path = tmp_path / "suggestions.csv"
    path.write_text("point,row,col,class,reason,margin\n1,3,4,1,Close,0.1\n2,15,4,10,Close,0.2\n")
    return path


def test_a_filled_in_file_is_suggested_and_a_plain_table_is_not(fields, answers, tmp_path):
    (plain := tmp_path / "plain.csv").write_text("row,col,class\n3,4,1\n15,4,10\n")
    assert hsijax.read_labels(answers, fields.cube, class_field="class").suggested
    assert not hsijax.read_labels(plain, fields.cube).suggested
    drawn, scene = Labels.from_array(fields.train), Scene.from_array(fields.cube)
    assert with_answers(drawn, answers, scene).suggested


@pytest.mark.parametrize("multi_label", [False, True])
def test_it_survives_matching_merging_and_joining(fields, answers, multi_label):
    drawn = suited(Labels.from_array(fields.train), multi_label, "any")
    answered = hsijax.read_labels(answers, fields.cube, class_field="class", like=drawn)
    assert united([drawn, answered]).suggested and not united([drawn, drawn]).suggested
    parts = (drawn, Window(0, 0, 40, 30)), (answered, Window(50, 0, 40, 30))
    joined = joined_labels(parts, (90, 30), "both")
    assert suited(joined.without_classes([11]), not multi_label, "any").suggested
