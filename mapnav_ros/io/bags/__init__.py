"""ROS 1, sqlite3 and MCAP bags: their storage, and the drive that they hold."""
