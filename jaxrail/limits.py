"""The largest input accepted. Anything beyond is refused before the work starts."""

MAX_FILE_BYTES = 100_000_000
# Demand, and whatever else is read in chunks.
MAX_LARGE_FILE_BYTES = 10_000_000_000
MAX_ROWS = 50_000_000
# A sheet is held whole, the empty cells between its corners too.
MAX_WORKBOOK_BYTES = 500_000_000
MAX_SHEET_CELLS = 20_000_000
# Distinct station names in a ridership file, and the stations of the network that they match.
MAX_DEMAND_NAMES = 20_000
MAX_DEMAND_STATIONS = 2_000
MAX_DEMAND_INTERVALS = 1_000_000
MAX_STATIONS = 200
MAX_TRIPS = 4_000
MAX_SCENARIOS = 100
MAX_DISTURBED_DAYS = 100_000
MAX_CLOCK_S = 48 * 3600
MAX_NUMBER = 1e9
# Stations squared times distinct demand times: the size of the cumulative arrivals table.
MAX_ARRIVAL_CELLS = 50_000_000
# Of the network model's search: the parts of patterns between turnbacks, the times on its grid,
# and nodes squared times those.
MAX_SERVICES = 3_000
MAX_TICKS = 20_000
MAX_NODE_CELLS = 80_000_000
