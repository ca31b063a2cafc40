"""The patches that a pretraining learns from, held in memory or stored on disk."""
