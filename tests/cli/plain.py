"""A quick recipe, and a scene that it maps well."""

from pathlib import Path

from tests.support import make_fields

RECIPE = Path(__file__).with_suffix(".toml")
PLAIN = "--recipe", RECIPE, "--no-estimate"
CLEAN = make_fields(noise=0.3)
