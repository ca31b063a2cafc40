import re
import subprocess
import sys
import tomllib
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import pytest
import typer

import hsijax
from docs import generate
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
    ],
)
def test_the_reference_names_everything(pages, names):
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in pages.split())
    assert set(names) <= set(re.findall(r"`([\w-]+)", text))


def test_the_worked_example_is_short_and_its_entry_point_finds_a_stage(tmp_path, monkeypatch):
    (_, example), (_, table), _ = snippets(ROOT / "docs/extending.md")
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


PACKAGES = hsijax.nn, hsijax.losses, hsijax.ops, hsijax.training


def test_the_pages_of_settings_and_scores_are_those_of_the_source_and_the_trials():
    for path, text in generate.pages().items():
        assert path.read_text() == text, "run: python -m docs.generate"


def test_every_name_of_the_lowest_package_is_explained_with_its_settings():
    silent = []
    for thing in (getattr(package, name) for package in PACKAGES for name in package.__all__):
        found = generate.described(thing)
        names = setting_fields(thing) if is_dataclass(thing) else getattr(thing, "_fields", ())
        parts = [found, *(found[name] for name in names if name not in ("parent", "name"))]
        silent += [part.path for part in parts if not part.docstring]
    assert not silent


@pytest.mark.slow
def test_the_built_reference_has_every_public_name(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, check=True)
    anchors = re.findall(r'id="([^"]+)"', "".join(map(Path.read_text, tmp_path.rglob("*.html"))))
    assert not {
        f"{package.__name__}.{name}" for package in PACKAGES for name in package.__all__
    } - {*anchors}
    elsewhere = set(hsijax.__all__) - {anchor.rpartition(".")[2] for anchor in anchors}
    assert elsewhere <= {"classifiers", "features", "smoothers"} | {  # on the page of stages
        "conformance",
        "pipeline",
        "pretraining",
        "settings",  # they are listed name by name
    }


def test_the_glossary_has_every_type_that_the_steps_of_fitting_name():
    terms, *_ = (ROOT / "docs/glossary.md").read_text().split("## Elsewhere")
    steps = [
        import_module(f"hsijax.pipeline.fitting.{name}")
        for name in ("fit", "plan", "selection", "fitter", "estimate")
    ]
    own = {
        k
        for step in steps
        for k, v in vars(step).items()
        if isinstance(v, type) and v.__module__.startswith("hsijax.")
    }
    plumbing = {"DivergedError", "InputError", "NoSmoothing", "Placement", "KernelRidge"}
    assert not own - plumbing - set(re.findall(r"(?:\*\*|`)(\w+)", terms))
