"""`mapnav replay`: a recorded drive on ROS topics."""
