"""Learn features from cubes without labels."""

from hsijax.pretraining.plan import METHODS, Plan, plan_for
from hsijax.pretraining.run import pretrain

__all__ = ["METHODS", "Plan", "plan_for", "pretrain"]
