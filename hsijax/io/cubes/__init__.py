"""From any path or object to a cube, by way of the reader of its format."""
