<launch>
  <arg name="image" default="image" description="The camera's topic, raw or compressed"/>
  <arg name="camera_info" default="camera_info"
       description="Topic of the calibration, if it is not beside the image"/>
  <arg name="odom" default="odom" description="Topic of Odometry, if the robot has any"/>
  <arg name="map" default="map.mapnav" description="The map file to use; it may appear later"/>
  <arg name="params_file" default="$(find-pkg-share mapnav_ros)/config/defaults.yaml"
       description="Parameter file, such as config/indoor.yaml or config/outdoor.yaml"/>
  <arg name="namespace" default="/" description="Namespace of the robot"/>
  <arg name="namespaced_tf" default="false"
       description="Use NAMESPACE/tf and NAMESPACE/tf_static, as a namespaced Nav2 does"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz too"/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>
    <set_remap if="$(var namespaced_tf)" from="/tf" to="tf"/>
    <set_remap if="$(var namespaced_tf)" from="/tf_static" to="tf_static"/>

    <!-- First: if RViz is missing, launch exits and leaves any earlier node running. -->
    <node if="$(var rviz)" pkg="rviz2" exec="rviz2"
          args="-d $(find-pkg-share mapnav_ros)/config/mapnav.rviz">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="image" to="$(var image)"/>
    </node>

    <node pkg="mapnav_ros" exec="planner_node" output="screen">
      <param from="$(var params_file)"/>
      <param name="map_path" value="$(var map)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
    </node>

    <node pkg="mapnav_ros" exec="localizer_node" output="screen">
      <param from="$(var params_file)"/>
      <param name="map_path" value="$(var map)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="odom" to="$(var odom)"/>
    </node>
  </group>
</launch>
