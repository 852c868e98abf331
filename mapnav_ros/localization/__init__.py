"""A map and a stream of descriptors, turned into poses and a state."""
