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
CLOCK = "/clock"
DIAGNOSTICS = "/diagnostics"
TF = "/tf"
TF_STATIC = "/tf_static"

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=100)
