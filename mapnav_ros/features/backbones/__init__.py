"""The pretrained networks that give patch features."""
