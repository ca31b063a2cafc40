"""Colours, figures, charts and the frame of an HTML page, for reports, sweeps and pretraining."""
