# A vehicle on roads or paths. Copy this file and pass it as params_file.
# docs/settings.md lists every setting.
/**/mapper_node:
  ros__parameters:
    keep_distance: 0.5  # m between the frames that are kept
    keep_rotation: 0.1  # rad
    alpha: 12.0         # m; the longest edge
    landmarks: 0        # 0 derives the number from the drive
    # crop_bottom: 0.2    # if the bonnet is in view; the map remembers it
    # close_loops: false  # if odom is Odometry that does not drift, as from GNSS

/**/planner_node:
  ros__parameters:
    refuse_against: true  # never plan along a road against the way that it was taught

/**/localizer_node:
  ros__parameters:
    threads: 1                # leaves the other cores to the vehicle
    top_speed: 25.0           # m/s
    fix_timeout: 1.5          # s without a usable image until the state is lost
    transform_tolerance: 0.2  # s that map -> odom is dated ahead

/**/follower_node:
  ros__parameters:
    max_speed: 0.5      # m/s
    robot_radius: 0.5   # m; the circle about the base that a scan keeps clear
