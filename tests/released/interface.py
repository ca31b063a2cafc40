"""List the public interface, a promise a line. At a release, keep the list beside this file:

python -m tests.released.interface > tests/released/VERSION.txt
"""

import inspect
import pkgutil
from dataclasses import fields
from importlib import import_module

import typer

import hsijax
import hsijax.nn
from hsijax.cli import app
from hsijax.pipeline import recipe_names
from hsijax.stage import Stage, registered

#: All that these define is public. Of a package, its ``__all__`` is.
WHOLE = ["stage", "settings", "conformance", "errors", "metrics", "set_metrics", "evaluation"]
WHOLE += [
    "sweeps.tables",
    "training.loop",
    *(f"nn.{m.name}" for m in pkgutil.iter_modules(hsijax.nn.__path__)),
]


def parameters(thing):
    """Without ``self``, Flax's ``parent``, and those that gather others."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return []
    try:
        listed = inspect.signature(thing).parameters.values()
    except ValueError:  # a type alias
        return []
    return [p for p in listed if p.name not in ("self", "parent") and "VAR" not in p.kind.name]


def spelled(thing):
    """Such as ``a b? *c?``: a star marks a keyword, and a question mark a default."""
    return [
        f"{'*' * (p.kind == p.KEYWORD_ONLY)}{p.name}{'?' * (p.default is not p.empty)}"
        for p in parameters(thing)
    ]


def public_objects():
    packages = [m.name for m in pkgutil.iter_modules(hsijax.__path__) if m.ispkg]
    for short in dict.fromkeys(["", *packages, *WHOLE]):
        module = import_module(path := f"hsijax.{short}".strip("."))
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        for name in sorted({*getattr(module, "__all__", ()), *own * (short in WHOLE)}):
            if name[0] != "_":
                yield f"{path}:{name}", getattr(module, name)


def words():
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        yield from (f"flag {name} {flag}" for flag in flags if flag.startswith("-"))
    yield from (f"recipe {name}" for name in recipe_names())
    for kind, stage in registered(Stage).items():
        yield from (f"setting {kind}.{f.name} = {f.default!r}" for f in fields(stage) if f.init)


def promises():
    seen = set()
    for path, thing in public_objects():
        yield " ".join(["python", path, *spelled(thing)])
        if inspect.isclass(thing) and thing.__module__.startswith("hsijax") and thing not in seen:
            seen.add(thing)
            for name, member in vars(thing).items():
                if name[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
                    yield " ".join(["python", f"{path}.{name}", *spelled(getattr(thing, name))])
    yield from words()


if __name__ == "__main__":
    print(*promises(), sep="\n")
