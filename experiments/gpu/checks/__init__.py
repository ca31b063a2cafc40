"""Each does the same work on the device and on the CPU, and yields their differences."""
