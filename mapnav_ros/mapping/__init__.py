"""Posed descriptors to a landmark map: the ground driven, the flow over it, and its rounding."""
