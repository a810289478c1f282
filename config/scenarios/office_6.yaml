# Six robots change rooms on an occupancy map, through doors and a corridor.
format: 1
time: {step: 0.1, steps: auto}
confidence: 0.997
noise: {position: 0.001, velocity: 0.005}
start_spread: {position: 0.015, velocity: 0.01}
goal_spread: {position: 0.015, velocity: 0.03}
clearance: {agents: 0.3, obstacles: 0.2}
limits: {speed: 1.0, acceleration: 2.0}
map: maps/office.yaml
agents:
  - {name: r0, start: [-4.5, 2.5], goal: [4.5, -2.2]}
  - {name: r1, start: [-3.2, 3.0], goal: [0.0, 3.0]}
  - {name: r2, start: [0.0, 2.0], goal: [-4.0, -2.2]}
  - {name: r3, start: [4.0, 2.2], goal: [-3.0, -3.0]}
  - {name: r4, start: [3.0, -3.0], goal: [-4.5, 1.8]}
  - {name: r5, start: [-1.5, -2.2], goal: [3.0, 3.0]}
