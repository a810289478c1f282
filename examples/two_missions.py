"""Two missions in a row: gather on a circle, then line up.

Start a fleet in one terminal, and this script in another:

    ROS_DOMAIN_ID=42 dhdc sim examples/four_robots.yaml --serve
    ROS_DOMAIN_ID=42 python examples/two_missions.py
"""

from dhdc_ros.nodes.client import Fleet

circle = [(2, 0), (0, 2), (-2, 0), (0, -2)]
line = {"ant": (3, 3), "bee": (1, 3), "cricket": (-1, 3), "dragonfly": (-3, 3)}

with Fleet() as fleet:
    gathered = fleet.fly(circle, assign_goals=True)
    print(f"circle: {gathered.arrived} of {gathered.agents} arrived")
    lined_up = fleet.fly(line)
    print(f"line: {lined_up.arrived} of {lined_up.agents} arrived")
