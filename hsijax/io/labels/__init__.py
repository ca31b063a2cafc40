"""Labels of every format, on a scene's grid."""
