"""The largest input accepted. Anything beyond is refused before the work starts."""

MAX_FILE_BYTES = 100_000_000
MAX_STATIONS = 200
MAX_TRIPS = 4_000
MAX_CLOCK_S = 48 * 3600
MAX_NUMBER = 1e9
# Stations squared times distinct demand times: the size of the cumulative arrivals table.
MAX_ARRIVAL_CELLS = 50_000_000
