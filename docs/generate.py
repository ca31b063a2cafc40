"""Write the pages of settings from the source, and the tables of scores from their trials.

They are kept in the repository, so that they also read without a built manual.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import griffe

from experiments import results
from hsijax.pretraining.settings import AutoencoderSettings, MICASettings, NetworkSettings
from hsijax.recipes.recipe import Fitting
from hsijax.settings import setting_fields
from hsijax.stage import Classifier, Feature, Smoother, registered

DOCS = Path(__file__).parent
SOURCE = griffe.load(
    "hsijax", search_paths=[DOCS.parent], extensions=griffe.load_extensions("griffe_sphinx")
)
GENERATED = "<!-- `python -m docs.generate` writes this page from the source. -->"
#: ``<!-- results NAME FORM [SCORE] -->``, and the table that follows it.
RESULTS = re.compile(r"(<!-- results (\S+) (\w+) ?(\w*) -->\n)(?:\n(?:\|.*\n)+)?")
STAGES = """# Stages

These are the kinds that a [recipe](recipes.md) can name. A setting that is *searched* stops being
so once the recipe gives it. A [*costly*](recipes.md#the-estimate) stage is fitted with one
hold-out, and not on folds."""


def described(thing: Any) -> Any:
    return SOURCE[f"{thing.__module__.removeprefix('hsijax.')}.{thing.__name__}"]


def table(owner: Any) -> str:
    rows = ["| Setting | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name, field in setting_fields(owner).items():
        limits = field.metadata.get("limits", {}).items()
        allowed = [f"{word} {limit:g}" for word, limit in limits if limit is not None]
        allowed += get_args(field.type) if get_origin(field.type) is Literal else ()
        searched = name in getattr(owner, "search", ())
        default = "searched" if searched else f"`{json.dumps(field.default)}`"
        text = " ".join(described(owner)[name].docstring.value.split()).removesuffix(".")
        rows.append(
            f"| `{name}` | {default} | {', '.join(allowed)} | {text[0].upper()}{text[1:]} |"
        )
    return "\n".join(rows) if rows[2:] else "It has no settings."


def stages() -> Iterator[str]:
    yield STAGES
    for role in (Feature, Classifier, Smoother):
        yield f"## {role.__name__}s"
        for kind, stage in sorted(registered(role).items()):
            if stage.__module__.startswith("hsijax."):
                traits = [f"`hsijax.{role.__name__.lower()}s.{stage.__name__}`"]
                traits += ["costly"] * stage.costly
                traits += ["multi-label"] * bool(getattr(stage(), "present_from", None))
                yield from (f"### `{kind}`", ", ".join(traits), described(stage).docstring.value)
                yield table(stage)


def settings() -> Iterator[str]:
    yield "# Settings of fitting and pretraining"
    yield from ("## A recipe's `[fitting]` table", table(Fitting))
    yield from ("## `pretrain` with `cae`, `mcae`, `scae` or `smcae`", table(AutoencoderSettings))
    yield from ("## `pretrain` with `mica`", table(MICASettings))
    yield from ("## `pretrain` with your own network", table(NetworkSettings))


def with_results(text: str) -> str:
    def filled(match: re.Match[str]) -> str:
        mark, name, form, score = match.groups()
        return f"{mark}\n{getattr(results, form)(results.read(name), *filter(None, [score]))}\n"

    return RESULTS.sub(filled, text)


def pages() -> dict[Path, str]:
    parts = {DOCS / "stages.md": stages(), DOCS / "reference/settings.md": settings()}
    scored = [DOCS / "accuracy.md", *sorted(DOCS.parent.glob("params/*/README.md"))]
    return {path: with_results(path.read_text(encoding="utf-8")) for path in scored} | {
        path: "\n\n".join([*part, GENERATED]).replace("``", "`") + "\n"
        for path, part in parts.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
