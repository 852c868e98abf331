"""ROS messages, of rclpy or of rosbags, as arrays and poses."""
