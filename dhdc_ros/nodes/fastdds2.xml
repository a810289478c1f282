<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 2. By default a reliable message that is lost waits up to 3 s to be sent again. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="dhdc_writer" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>50000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
