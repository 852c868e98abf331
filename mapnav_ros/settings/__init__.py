"""Every setting, defined once. Flags, ROS parameters and the docs' tables derive from these.

Nothing here imports more than the standard library, so that `mapnav --help` stays quick.
"""
