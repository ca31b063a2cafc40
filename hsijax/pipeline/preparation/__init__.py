"""From scenes and labels to the one tile that stages are fitted on."""
