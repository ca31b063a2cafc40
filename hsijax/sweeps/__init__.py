"""Many trials of many recipes, with significance tests and tables."""

from hsijax.sweeps import tables
from hsijax.sweeps.design import CONTROL, Design, Variant, variants_of
from hsijax.sweeps.journal import Journal
from hsijax.sweeps.results import SweepResult, load_sweep
from hsijax.sweeps.run import sweep
from hsijax.sweeps.runner import Runner

__all__ = [
    "CONTROL", "Design", "Journal", "Runner", "SweepResult", "Variant", "load_sweep", "sweep",
    "tables", "variants_of",
]  # fmt: skip
