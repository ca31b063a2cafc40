"""Learn features from cubes without labels."""

from hsijax.pretraining.run import pretrain
from hsijax.pretraining.settings import METHODS, Settings, settings_for

__all__ = ["METHODS", "Settings", "pretrain", "settings_for"]
