"""Training an encoder further on the labels."""
