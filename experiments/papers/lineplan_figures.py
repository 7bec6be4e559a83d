"""The figures of Tian, Zhu, Sun and Jin 2024, on line planning and timetabling, as plain data.

Costs are in CNY. The paper prints neither its demand, its value of time nor its scale factor, so
they cannot be reproduced: only trends and ratios compare.
"""

from typing import NamedTuple


class Weighted(NamedTuple):
    objective: float  # Z
    operator_part: float  # Z1
    passenger_part: float  # Z2
    trains: int


class Search(NamedTuple):
    iterations: int
    objective: float
    time_s: float


# By (operator weight, passenger weight). The parts add up to Z within 1, so they seem to be printed
# with their weights applied. The two zeros are illegible in our copy, and follow from that sum.
TABLE_6 = {
    (1.0, 0.0): Weighted(148158, 148158, 0, 12),
    (0.8, 0.2): Weighted(590567, 47452, 543114, 13),
    (0.6, 0.4): Weighted(974802, 24048, 950754, 13),
    (0.4, 0.6): Weighted(989041, 12389, 976651, 14),
    (0.2, 0.8): Weighted(1003667, 9145, 994521, 13),
    (0.0, 1.0): Weighted(937326, 0, 937326, 15),
}

# At weights of 0.5 each.
TABLE_7 = {
    "sa": Search(273, 1129438.52, 321),
    "vns": Search(547, 1057481.27, 165),
    "alns": Search(700, 982643.33, 172),
}
