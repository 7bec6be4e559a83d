# @package solver
# Section 4 and Table 9 of Zhou et al. 2019.
algorithm: priority
steps: 300
patience: 30
population: 1
passenger_free: false  # true gives the baseline of section 5.4, which ignores the demand
accuracy: 0.01  # the gap of Eq. 18, and the minutes a passenger of Eq. 15
metropolis_k: 0.1  # assumed: a timetable worse by this share is taken up with probability 1/e
missed_change_s: 86400  # assumed: M of Eqs. 21 and 22
# By how much a repair may lengthen each of these at first.
dwell_increment_s: 60  # assumed
deviation_increment_s: 300  # assumed, from the example in section 4.3
transfer_increment_s: 300  # assumed
doublings: 3  # assumed: of the increments, when a train finds no room; then they are unlimited
tries: 200  # assumed: departures tried for a train before the increments grow
