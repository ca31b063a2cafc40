"""Short text files give their names in whichever usual way they were saved."""

import pytest

from hsijax import InputError, read_labels
from hsijax.storage.text import decode

WESTERN = ["forêt", "Fläche", "maïs", "caña", "§3", "±5", "µm", "œ€", "É", "açúcar", "jää"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_single_word_is_decoded_rightly(encoding):
    for text in (*WESTERN, *(f"row;col;class\n1;2;{word}\n" for word in WESTERN), ""):
        assert decode("a.csv", text.encode(encoding)).text == text


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("лес", "cp1251"),
        ("森林", "gbk"),
        ("水田", "shift_jis"),
        ("łąka", "cp1250"),
        ("é", "utf-16-le"),
    ],
)
def test_class_names_in_another_encoding_are_refused_until_it_is_named(
    tmp_path, scene, name, encoding
):
    (path := tmp_path / "a.csv").write_bytes(f"row,col,class\n1,2,{name}\n".encode(encoding))
    with pytest.raises(InputError, match="`encoding="):
        read_labels(path, scene)
    assert read_labels(path, scene, encoding=encoding).names == {1: name}


@pytest.mark.parametrize(
    "name", ["Größe", "Conceição", "CONCEIÇÃO", "Süßöl", "pääöljy", "¿pasto?", "forêt « âgée »"]
)
def test_western_names_are_not_taken_for_garbled_ones(tmp_path, scene, name):
    (path := tmp_path / "a.csv").write_bytes(f"row,col,class\n1,2,{name}\n".encode("cp1252"))
    assert read_labels(path, scene).names == {1: name}
