# @package solver
# The enumeration of section 6 of Zhang et al. 2025.
algorithm: enumeration
max_departures: 600000000  # from stations, in all plans together; a larger space is refused
