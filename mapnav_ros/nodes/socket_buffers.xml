<?xml version="1.0" encoding="UTF-8"?>
<!--
  The nodes' Fast DDS profile, unless the user names another. An image from another host comes as
  one burst of datagrams, and is lost if that overflows the socket's buffer, by default 208 KB.
-->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="mapnav_socket_buffers" is_default_profile="true">
    <rtps>
      <!-- Bytes. Linux grants at most net.core.wmem_max and net.core.rmem_max. -->
      <sendSocketBufferSize>16777216</sendSocketBufferSize>
      <listenSocketBufferSize>16777216</listenSocketBufferSize>
    </rtps>
  </participant>
</profiles>
