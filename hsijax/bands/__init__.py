"""A scene's bands and pixels: which of them hold data, and how they map onto a model's."""
