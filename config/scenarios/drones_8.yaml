# Eight hovering drones cross a ring and change height. config/fleets/ deploys it on Crazyswarm2 and on MAVROS.
format: 1
time: {step: 0.05, steps: auto}
clearance: {agents: 0.4}
limits: {speed: 1.0, acceleration: 1.5}
bounds: {min: [-3, -3, 0.3], max: [3, 3, 2.5]}
start_spread: {position: 0.03, velocity: 0.02}
goal_spread: {position: 0.03, velocity: 0.05}
agents:
  - {name: cf1, start: [2, 0, 1], goal: [-2, 0, 1.5]}
  - {name: cf2, start: [1.4, 1.4, 1.5], goal: [-1.4, -1.4, 1]}
  - {name: cf3, start: [0, 2, 1], goal: [0, -2, 1.5]}
  - {name: cf4, start: [-1.4, 1.4, 1.5], goal: [1.4, -1.4, 1]}
  - {name: cf5, start: [-2, 0, 1], goal: [2, 0, 1.5]}
  - {name: cf6, start: [-1.4, -1.4, 1.5], goal: [1.4, 1.4, 1]}
  - {name: cf7, start: [0, -2, 1], goal: [0, 2, 1.5]}
  - {name: cf8, start: [1.4, -1.4, 1.5], goal: [-1.4, 1.4, 1]}
