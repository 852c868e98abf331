"""The names and qualities of service of the ROS interface. Relative names follow the namespace."""

from rclpy.qos import DurabilityPolicy, QoSProfile

IMAGE = "image"
COMPRESSED = "/compressed"  # image_transport's suffix
CAMERA_INFO = "camera_info"
ODOM = "odom"
BUILD_MAP = "mapnav/build_map"
MAP = "mapnav/map"
MARKERS = "mapnav/markers"
PLAN_PATH = "mapnav/plan_path"
GOAL = "goal_pose"
PLAN = "mapnav/plan"
POSE = "mapnav/pose"
STATE = "mapnav/state"
MEASURED_POSE = "mapnav/measured_pose"
REASON = "mapnav/reason"
MATCHES = "mapnav/matches"
INITIAL_POSE = "initialpose"
RELOCALIZE = "mapnav/relocalize"
SCAN = "scan"
CMD_VEL = "cmd_vel"
STOP = "mapnav/stop"
FOLLOWER_STATE = "mapnav/follower_state"
FOLLOWER_REASON = "mapnav/follower_reason"
FOLLOWER_PATH = "mapnav/follower_path"
NAVIGATE_TO_POSE = "navigate_to_pose"
NAVIGATE_THROUGH_POSES = "navigate_through_poses"
FOLLOW_PATH = "follow_path"
COMPUTE_PATH_TO_POSE = "compute_path_to_pose"
CLOCK = "/clock"
DIAGNOSTICS = "/diagnostics"
TF = "/tf"
TF_STATIC = "/tf_static"

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=100)
