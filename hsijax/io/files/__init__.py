"""Bytes, tables, XML and archives, each within stated limits."""
