# Differential-drive robots on wheel odometry, each with a computer. Try it: dhdc deploy rovers --sim
format: 1
scenario: rovers_8
defaults:
  bridge: differential
  offset_point: 0.12
  state_topic: "{robot}/odom"
  command_topic: "{robot}/cmd_vel"
  stamped: true  # false for a base that takes Twist
robots:
  # Odometry begins where a robot is switched on: with its axle 0.12 m behind its start, facing the other team.
  r0: {origin: [-3.62, -0.5], leads: [west]}
  r1: {origin: [-3.62, 0.5]}
  r2: {origin: [-2.62, -0.5]}
  r3: {origin: [-2.62, 0.5]}
  r4: {origin: [3.62, -0.5], yaw: 3.1416, leads: [east]}
  r5: {origin: [3.62, 0.5], yaw: 3.1416}
  r6: {origin: [2.62, -0.5], yaw: 3.1416}
  r7: {origin: [2.62, 0.5], yaw: 3.1416}
