"""Run the manual's snippets as they are written, with long work cut short."""

import re
import shlex
import sys
from pathlib import Path
from unittest import mock

import geopandas

import hsijax
from experiments.benchmarks.estimates import obstacle
from tests.bucket import NAME
from tests.support import run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

#: Added to a command. The last value of an option counts.
_SHORT = {
    "sweep": "--trials 2",
    "pretrain": "--steps 2 --overwrite --set width=4 --set stages=1 --set components=4 "
    "--set patch=16 --set batch_size=8 --set validation_patches=8",
}
_FEW_EPOCHS = "classifier.epochs=2"
#: Added to a command that names the recipe.
_SHORT_RECIPES = {
    "ceu-net": [_FEW_EPOCHS, "classifier.widths=[8,8]"],
    "dense-unet": ["classifier.least_steps=2", "classifier.epochs=1", "classifier.widths=[4,4]"],
    "earthmapper": [_FEW_EPOCHS, "views.learned.smcae.stages=1"],
    "hsinet-crf": [
        f"classifier.{setting}"
        for setting in (
            "hidden=16",
            "width=4",
            "features=4",
            "steps=2",
            "windows=2",
            "warm_steps=2",
            "distances=[1]",
            "iterations=2",
        )
    ],
    "ss-mlp": [_FEW_EPOCHS],
    "ssae-ecc": ["views.codes.ssae.iterations=2", "classifier.chains=2", "classifier.C=300"],
    "susa": [_FEW_EPOCHS, "classifier.hidden=[16]", "views.learned.smcae.stages=1"],
}


def snippets(page):
    """Pairs of a language and its code."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_shell(code):
    """Of a launch script it runs the command that is launched, as one host."""
    for line in code.replace("\\\n", " ").splitlines():
        if not line or line.startswith(("#", "ssh ", "make ")):  # CI itself is the run of make
            continue
        words = shlex.split(re.search(r"\bhsijax ([^']*)", line)[1], comments=True)
        words = [p for w in words for p in (sorted(Path().glob(w)) if "*" in w else [w])]
        words = [
            str(w).replace("gs://my-bucket", f"gs://{NAME}") for w in words if w != "--distributed"
        ]
        for flag in {"--more-labels", "--truth"} & {*words}:
            _fill_in(Path(words[words.index(flag) + 1]))
        if words[0] == "label" or "--label" in words:
            with mock.patch("hsijax.cli.common.page_server.sleep", side_effect=KeyboardInterrupt):
                run(*words, "--no-browser")
        elif "--compile-for" not in words or not obstacle("tpu"):
            run(*words, *_shorter(words))


def _shorter(words):
    recipe = words[words.index("--recipe") + 1] if "--recipe" in words else None
    settings = [word for own in _SHORT_RECIPES.get(recipe, ()) for word in ("--set", own)]
    once = words[0] == "classify" and recipe and "--no-estimate" not in words
    return [*_SHORT.get(words[0], "").split(), *settings, *["--no-estimate"] * bool(once)]


def _fill_in(path):
    """Answer the points that the reader is told to answer."""
    if path.stem in ("check", "suggestions"):
        points = geopandas.read_file(path).assign(**{"class": "crop"})
        points.to_csv(path, index=False) if path.suffix == ".csv" else points.to_file(path)


def run_python(code, module, monkeypatch):
    sweep, pretrain = hsijax.sweep, hsijax.pretrain
    with monkeypatch.context() as patch:
        patch.setattr(hsijax, "sweep", lambda *args, **kw: sweep(*args, **kw | {"trials": 2}))
        patch.setattr(hsijax, "pretrain", lambda *args, **kw: pretrain(*args, **kw | {"steps": 3}))
        patch.setitem(sys.modules, module.__name__, module)
        exec(code, vars(module))


def read_toml(code):
    Path("mine.toml").write_text(code)
    if "entry-points" not in code:  # that one has a test of its own
        hsijax.load_recipe("mine.toml")
