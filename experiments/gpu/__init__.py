"""Check and time hsijax on a GPU, from a bare checkout. docs/accelerators.md lists the parts."""
