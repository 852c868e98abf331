"""Geometry between views: depths from a drive, and the pose of an image against keyframes."""
