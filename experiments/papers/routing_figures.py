"""The figures of Zhang et al. 2025, Archives of Transport 75(3), 41-71, as plain data.

Times are in minutes and costs in CNY. A plan is {routing number: (headway, first departure)}.
The paper prints no demand, so its waiting figures cannot be reproduced, only its costs.
"""

from typing import NamedTuple

Plan = dict[int, tuple[int, int]]


class Outcome(NamedTuple):
    trains: dict[int, int]  # by routing
    objective: float
    cost: float
    wait_min: float  # the sum of the next three
    origin_wait_min: float
    transfer_min: float  # waiting and penalty
    unserved_min: float


class Weighted(NamedTuple):
    plan: Plan
    trains: dict[int, int]
    objective: float


class Scheme(NamedTuple):
    plan: Plan
    cost: float
    wait_min: float  # with the penalty for the unserved
    actual_wait_min: float
    unserved: int


# toy_y. The staged model's headways and first departures appear only in a figure.
TABLE_4 = {
    "staged": Outcome({1: 9, 4: 6}, 9286, 3720, 5566, 3002, 814, 1750),
    "integrated": Outcome({1: 7, 2: 7}, 7155, 4060, 3095, 2695, 0, 400),
}

# The load of each train by (routing, from, to): Table 5 is staged, Table 6 integrated.
TABLE_5 = {
    (1, "1", "2"): (6, 29, 33, 49, 50, 50, 50, 50, 43),
    (1, "2", "3"): (8, 19, 35, 44, 45, 49, 14, 50, 21),
    (4, "2", "4"): (11, 16, 50, 50, 50, 48),
}
TABLE_6 = {
    (1, "1", "2"): (16, 22, 30, 45, 41, 28, 14),
    (1, "2", "3"): (23, 39, 50, 50, 50, 50, 22),
    (2, "1", "2"): (9, 19, 23, 39, 47, 35, 16),
    (2, "2", "4"): (18, 25, 48, 50, 50, 47, 17),
}

# By (cost weight, waiting weight); (1, 1) is Table 4's integrated plan. The objectives seem to be
# unweighted sums: the first plan costs 2,880, which is all that weights of (1, 0) would count.
TABLE_7 = {
    (1, 0): Weighted({1: (8, 8), 4: (8, 8)}, {1: 6, 4: 6}, 12050),
    (1, 0.5): Weighted({1: (7, 7), 2: (7, 5)}, {1: 7, 2: 7}, 7221),
    (1, 1): Weighted({1: (7, 7), 2: (7, 4)}, {1: 7, 2: 7}, 7155),
    (0.5, 1): Weighted({1: (5, 3), 2: (5, 5)}, {1: 10, 2: 10}, 7292),
    (0, 1): Weighted({1: (5, 3), 2: (5, 5), 3: (5, 2)}, {1: 10, 2: 10, 3: 10}, 8815),
}

# Section 6, at weights (1, 1). The first departures appear only in a figure.
NETWORK13 = {
    "headways": {2: 6, 9: 8, 12: 8},
    "trains": {2: 10, 9: 8, 12: 8},
    "objective": 81576,
    "cost": 44720,
    "wait_min": 36856,
}

# guangzhou3, by scheme number, as printed. Schemes 1 and 2 exceed Table 10's longest headway of 8.
# The two waits differ by 30 min for each of the unserved, except in scheme 6.
TABLE_12 = {
    1: Scheme({1: (9, 4), 3: (9, 9), 4: (9, 6)}, 40530, 175512, 139872, 1188),
    2: Scheme({1: (9, 4), 3: (9, 6), 4: (9, 9)}, 41850, 150136.5, 139336.5, 360),
    3: Scheme({1: (8, 4), 4: (8, 8), 6: (8, 6)}, 42000, 147835, 125245, 753),
    4: Scheme({1: (6, 6), 4: (6, 3), 8: (8, 8)}, 44130, 145210.5, 127510.5, 590),
    5: Scheme({1: (8, 4), 3: (8, 8), 4: (8, 6)}, 44940, 127246, 113626, 454),
    6: Scheme({1: (8, 8), 3: (8, 4), 4: (8, 2)}, 48660, 116199.5, 116199.5, 85),
    7: Scheme({3: (6, 6), 4: (6, 3)}, 49800, 98413.5, 94513.5, 130),
    8: Scheme({4: (3, 3), 8: (6, 4)}, 55500, 89230.5, 84610.5, 154),
    9: Scheme({4: (3, 3), 8: (5, 3)}, 59280, 86866.5, 82246.5, 154),
    10: Scheme({3: (5, 5), 4: (5, 3)}, 59760, 79446.5, 78396.5, 35),
    11: Scheme({1: (4, 2), 4: (4, 4), 8: (6, 5)}, 65250, 76973, 74033, 98),
    12: Scheme({2: (5, 5), 4: (5, 2), 8: (5, 3)}, 66960, 75065, 72125, 98),
    13: Scheme({1: (4, 2), 4: (4, 4), 8: (5, 4)}, 69030, 72084, 69144, 98),
    14: Scheme({4: (2, 2), 8: (6, 5)}, 73800, 70513, 67573, 98),
    15: Scheme({4: (3, 3), 8: (3, 1)}, 74400, 67993.5, 63373.5, 154),
    16: Scheme({3: (4, 2), 4: (4, 4)}, 74700, 59343, 58893, 15),
    17: Scheme({4: (2, 2), 8: (4, 3)}, 83250, 55773, 52833, 98),
    18: Scheme({4: (2, 2), 8: (3, 2)}, 92700, 50875, 47935, 98),
    19: Scheme({1: (4, 2), 4: (4, 4), 8: (2, 1)}, 103050, 47613, 44673, 98),
    20: Scheme({4: (2, 2), 8: (2, 1)}, 111600, 41153, 38213, 98),
}
CHOSEN_SCHEME, CHOSEN_WEIGHTS = 7, (0.5, 1)  # by the table's own figures, scheme 16 is better

# The values tried in sections 5.3 and 7.3. Apart from Table 7, the results are only drawn.
SENSITIVITY = {
    "toy_y": {
        "weights": tuple(TABLE_7),
        "transfer_weight": (0, 0.2, 0.4, 0.6, 0.8, 1),
    },
    "guangzhou3": {
        "unserved_penalty_min": (10, 20, 30, 40, 50),
        "transfer_weight": (0, 0.5, 1, 1.5, 2),
        "cost_per_train_min": (20, 40, 60, 80, 100),
    },
}
# Section 5.3.2 varies toy_y's transfer weight for this pair, under these headways by routing.
PATH_CHOICE_PAIR, PATH_CHOICE_HEADWAYS = ("1", "3"), {1: 6, 2: 6, 3: 6}
