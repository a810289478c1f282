# The fleet of two_missions.py. Missions take the robots, limits and clearance from here, and bring their own goals.
format: 1
time: {step: 0.05, steps: auto}
clearance: {agents: 0.3}
limits: {speed: 1.5, acceleration: 2.0}
agents:
  - {name: ant, start: [-3, -3], goal: [3, 3]}
  - {name: bee, start: [-1, -3], goal: [1, 3]}
  - {name: cricket, start: [1, -3], goal: [-1, 3]}
  - {name: dragonfly, start: [3, -3], goal: [-3, 3]}
