"""From a goal, odometry and measured poses to a velocity command, and when to stop."""
