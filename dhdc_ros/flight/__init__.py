"""How a fleet flies a plan: control, the shared time warp and the watchdogs, with no knowledge of ROS."""
