"""Each compiles, yields ``READY``, and then times hsijax and its peer in turns."""
