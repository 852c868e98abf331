<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS's shared memory and socket buffers are by default smaller than one 640x480 colour
  image, so many best-effort images are lost. This enlarges both, and changes nothing else.
  Set it for whatever publishes the images:

    export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/large_images.xml   (Humble, Jazzy)
    export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/large_images.xml    (Kilted and later)
-->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>roomy_memory</transport_id>
      <type>SHM</type>
      <!-- Bytes; room for a dozen images or more. -->
      <segment_size>33554432</segment_size>
    </transport_descriptor>
  </transport_descriptors>

  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <!-- Bytes. Linux grants at most net.core.wmem_max and net.core.rmem_max. -->
      <sendSocketBufferSize>16777216</sendSocketBufferSize>
      <listenSocketBufferSize>16777216</listenSocketBufferSize>
      <userTransports>
        <transport_id>roomy_memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
