"""follower_node: drives to goals, as a shell over `mapnav_ros.control`."""
