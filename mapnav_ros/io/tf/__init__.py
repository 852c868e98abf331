"""Coordinate frames: from odometry in any axes to the base's pose, and the camera's mount."""
