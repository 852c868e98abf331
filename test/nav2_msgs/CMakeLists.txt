cmake_minimum_required(VERSION 3.16)
project(nav2_msgs)

find_package(ament_cmake REQUIRED)
find_package(nav_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)

set(folder "${CMAKE_CURRENT_SOURCE_DIR}/${DISTRO}")
file(GLOB actions RELATIVE "${folder}" "${folder}/action/*.action")
list(TRANSFORM actions PREPEND "${folder}:")
rosidl_generate_interfaces(nav2_msgs ${actions} DEPENDENCIES action_msgs nav_msgs)
ament_package()
