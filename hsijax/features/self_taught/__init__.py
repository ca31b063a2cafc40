"""Features of networks that were pretrained without labels."""
