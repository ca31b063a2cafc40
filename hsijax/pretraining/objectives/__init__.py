"""What is trained: any Flax network with its loss, and the program that is kept of it."""
