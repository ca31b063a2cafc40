"""A page in the browser, on which the map follows the labels as they are drawn."""

from hsijax.labelling.page import Page, label

__all__ = ["Page", "label"]
