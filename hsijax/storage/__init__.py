"""Plain files and folders: results, scratch space, the cache and text."""
