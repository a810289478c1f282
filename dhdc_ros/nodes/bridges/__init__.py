"""Between an agent and a robot's driver. Only `outputs` needs rclpy."""
