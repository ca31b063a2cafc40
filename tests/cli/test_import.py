import numpy as np
import pytest

from tests.processes import finish, launch
from tests.support import run

STAGE = """
from hsijax.stage import Feature, register
from beside_it import FACTOR

@register("{}")
class Scaled(Feature):
    def apply(self, state, image, tile):
        return FACTOR * image

if __name__ == "__main__":
    raise SystemExit("only as a program")
"""


@pytest.fixture
def desk(fields, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("restored afterwards")
    np.save("cube.npy", fields.cube)
    np.save("labels.npy", fields.train)
    (tmp_path / "my code").mkdir()
    (tmp_path / "my code/beside_it.py").write_text("FACTOR = 2")
    return tmp_path


@pytest.mark.slow
def test_a_model_with_an_imported_stage_needs_the_same_option_and_says_so(desk):
    (desk / "my code/json.py").write_text(STAGE.format("imported"), encoding="utf-8-sig")
    (desk / "mine.toml").write_text('classifier = "kernel_ridge"\nviews.a = ["imported"]')
    own = "--import", "my code/json.py"
    run("classify", "cube.npy", "--labels", "labels.npy", "-o", "a", "--recipe", "mine.toml", *own)
    words = ["predict", "a", "cube.npy", "-o", "b"]
    assert "load its code with --import FILE.py" in finish(launch(words), status=2)
    finish(launch([*words, *own, *own]))
    assert (desk / "b/map.tif").exists()


def test_a_file_that_is_missing_or_fails_is_named_with_its_line(desk):
    (desk / "broken.py").write_text("import hsijax\n1 / 0\n")
    assert "none at absent.py" in run("recipes", "--import", "absent.py", status=2).stderr
    errors = run("recipes", "--import", "broken.py", status=2).stderr
    assert "broken.py cannot be imported, at line 2: ZeroDivisionError" in errors
