"""From a scene and its labels to a model. Start reading at ``fit.py``."""
