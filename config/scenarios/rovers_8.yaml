# Two teams of four small ground robots change ends of a hall. config/fleets/rovers.yaml deploys it.
format: 1
time: {step: 0.05, steps: auto}
clearance: {agents: 0.45}  # twice the sum of a body's radius (0.105) and its offset point (0.12)
limits: {speed: 0.6, acceleration: 0.8}
start_spread: {position: 0.02, velocity: 0.01}
goal_spread: {position: 0.02, velocity: 0.03}
agents:
  - {name: r0, clique: west, start: [-3.5, -0.5], goal: [2.5, -0.5]}
  - {name: r1, clique: west, start: [-3.5, 0.5], goal: [2.5, 0.5]}
  - {name: r2, clique: west, start: [-2.5, -0.5], goal: [3.5, -0.5]}
  - {name: r3, clique: west, start: [-2.5, 0.5], goal: [3.5, 0.5]}
  - {name: r4, clique: east, start: [3.5, -0.5], goal: [-2.5, -0.5]}
  - {name: r5, clique: east, start: [3.5, 0.5], goal: [-2.5, 0.5]}
  - {name: r6, clique: east, start: [2.5, -0.5], goal: [-3.5, -0.5]}
  - {name: r7, clique: east, start: [2.5, 0.5], goal: [-3.5, 0.5]}
