import numpy as np

from benchmarks.rooms_workload import random_room, single_routes
from dhdc_ros.safety.endpoints import check_endpoints


def test_a_room_is_a_fifth_covered_repeatable_and_solvable_one_robot_at_a_time():
    room = random_room(100, seed=1)
    check_endpoints(room)
    assert len(set(room.obstacles)) == round(32 * 32 / 5)
    assert room.agents == 100 and single_routes(room).reachable.all()
    assert np.array_equal(random_room(100, seed=1).goals, room.goals)
    assert random_room(10, seed=2).obstacles != room.obstacles
