"""The two sweeps done by one leader for each clique: the protocol, with no ROS in it."""
