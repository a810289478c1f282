# PX4 drones with companion computers, each running MAVROS in the namespace /<robot>/mavros.
# Try it: dhdc deploy mavros --sim
format: 1
scenario: drones_8
defaults:
  bridge: mavros
  hold_before_start: true  # false for ArduPilot
robots:
  # Each autopilot's local frame begins where it was powered up: here, on the ground below its start.
  cf1: {origin: [2, 0, 0]}
  cf2: {origin: [1.4, 1.4, 0]}
  cf3: {origin: [0, 2, 0]}
  cf4: {origin: [-1.4, 1.4, 0]}
  cf5: {origin: [-2, 0, 0]}
  cf6: {origin: [-1.4, -1.4, 0]}
  cf7: {origin: [0, -2, 0]}
  cf8: {origin: [1.4, -1.4, 0]}
