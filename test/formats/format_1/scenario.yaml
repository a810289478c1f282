# Never edit or regenerate the files of this folder: they stand for those that users have stored.
format: 1
time: {step: 0.1, steps: 40}
clearance: {agents: 0.2}
limits: {speed: 4.0, acceleration: 6.0}
bounds: {min: [-6, -4], max: [6, 4]}
map: map.yaml
obstacles:
  - {center: [0, 2.5], radius: 0.5}
  - {min: [-1, -4], max: [1, -3]}
agents: agents.csv
