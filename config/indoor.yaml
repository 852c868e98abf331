# A robot at walking pace in rooms and corridors. Copy this file and pass it as params_file.
# docs/settings.md lists every setting.
/**/mapper_node:
  ros__parameters:
    keep_distance: 0.05  # m between the frames that are kept
    keep_rotation: 0.1   # rad; keeps the views of a turn on the spot
    alpha: 2.0           # m; the longest edge, about the width of a corridor
    landmarks: 0         # 0 derives the number from the drive
    # floor_plan: /path/to/occupancy.yaml  # no edge crosses its walls; poses must be in its frame
    # crop_bottom: 0.15                    # if the robot's body is in view; the map remembers it

/**/planner_node:
  ros__parameters:
    refuse_against: false  # true: no path that runs against the way that the camera faced

/**/localizer_node:
  ros__parameters:
    threads: 1                # leaves the other cores to the robot
    top_speed: 2.0            # m/s
    fix_timeout: 3.0          # s without a usable image until the state is lost
    transform_tolerance: 0.5  # s that map -> odom is dated ahead

/**/follower_node:
  ros__parameters:
    max_speed: 0.5      # m/s
    robot_radius: 0.25  # m; the circle about the base that a scan keeps clear
