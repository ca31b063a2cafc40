"""A scene's bands: their wavelengths, and which of them hold data."""
