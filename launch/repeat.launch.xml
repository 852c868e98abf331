<!-- The localizer, the planner and the follower. This is the one launch file that moves a robot. -->
<launch>
  <arg name="image" default="image" description="The camera's topic, raw or compressed"/>
  <arg name="camera_info" default="camera_info"
       description="Topic of the calibration, if it is not beside the image"/>
  <arg name="odom" default="odom" description="Topic of Odometry"/>
  <arg name="map" default="map.mapnav" description="The map file to use; it may appear later"/>
  <arg name="params_file" default="$(find-pkg-share mapnav_ros)/config/defaults.yaml"
       description="Parameter file, such as config/indoor.yaml or config/outdoor.yaml"/>
  <arg name="namespace" default="/" description="Namespace of the robot"/>
  <arg name="namespaced_tf" default="false"
       description="Use NAMESPACE/tf and NAMESPACE/tf_static, as a namespaced Nav2 does"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz too"/>
  <arg name="cmd_vel" default="cmd_vel" description="Topic on which the base takes commands"/>
  <arg name="scan" default="scan" description="Topic of LaserScan, if the robot has one"/>

  <!-- Launch only warns of a missing parameter file, and the robot would drive without its limits. -->
  <let name="params_file_exists" value="$(command 'test -f &quot;$(var params_file)&quot;')"/>

  <!-- It sees the arguments above. -->
  <include file="$(find-pkg-share mapnav_ros)/launch/navigation.launch.xml"/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>
    <set_remap if="$(var namespaced_tf)" from="/tf" to="tf"/>
    <set_remap if="$(var namespaced_tf)" from="/tf_static" to="tf_static"/>

    <node pkg="mapnav_ros" exec="follower_node" output="screen">
      <param from="$(var params_file)"/>
      <param name="map_path" value="$(var map)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="odom" to="$(var odom)"/>
      <remap from="cmd_vel" to="$(var cmd_vel)"/>
      <remap from="scan" to="$(var scan)"/>
    </node>
  </group>
</launch>
