"""Moved."""

from hsijax.scene.threads import for_each, is_large, strips_of  # noqa: F401
