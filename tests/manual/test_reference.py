import re
import tomllib

import pytest
import typer

import hsijax
from hsijax.cli import app
from hsijax.recipes.recipe import recipe_names
from hsijax.settings import setting_fields
from tests.manual.running import ROOT, snippets
from tests.stages import BUILT_IN

COMMANDS = typer.main.get_command(app).commands
OPTIONS = {name for c in COMMANDS.values() for p in c.params for name in p.opts if name[0] == "-"}


@pytest.mark.parametrize(
    ("pages", "names"),
    [
        ("recipes", recipe_names()),
        ("stages", [*BUILT_IN, *(name for c in BUILT_IN.values() for name in setting_fields(c))]),
        ("commands sweeps", [*COMMANDS, *OPTIONS]),
        ("python", hsijax.__all__),
    ],
)
def test_the_reference_names_everything(pages, names):
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in pages.split())
    assert set(names) <= set(re.findall(r"`([\w-]+)", text))


def test_the_worked_example_is_short_and_its_entry_point_finds_a_stage(tmp_path, monkeypatch):
    (_, example), (_, table) = snippets(ROOT / "docs/extending.md")
    assert len(example.splitlines()) <= 40
    ((group, points),) = tomllib.loads(table)["project"]["entry-points"].items()
    ((name, module),) = points.items()
    files = {
        module.replace(".", "/") + ".py": example.split("\ncheck_stage(")[0].replace(name, "angle"),
        "my_package-1.dist-info/METADATA": "Name: my-package\nVersion: 1\n",
        "my_package-1.dist-info/entry_points.txt": f"[{group}]\n{name} = {module}\n",
    }
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert hsijax.load_recipe({"classifier": "angle"}).tree["classifier"]["sharpness"] == 20
