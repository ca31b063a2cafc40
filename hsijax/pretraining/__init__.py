"""Learn features from cubes without labels."""

from hsijax.pretraining.run import pretrain
from hsijax.pretraining.settings import METHODS, Settings, settings_for

Plan, plan_for = Settings, settings_for  # as they were released

__all__ = ["METHODS", "Plan", "Settings", "plan_for", "pretrain", "settings_for"]
