# An agent's safety settings, at their defaults. docs/ros.md explains each.
/**:
  ros__parameters:
    state_timeout: 0.5
    tube_margin: 0.02
