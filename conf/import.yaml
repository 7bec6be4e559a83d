defaults:
  - common
  - _self_

gtfs: null  # a GTFS feed, as a zip or a folder
date: null  # the feed's service day; a usual weekday if null
routes: null  # ids or names; every rail route if null
demand: null  # ridership: a CSV, Excel or Parquet file, or a list of them
demand_date: null  # its day; a list writes a scenario a day. If null, its only day, or `date`
time_is: null  # entry or exit: the gate at which its times were taken
aliases: null  # a table of other names for stations
sheet: null  # the workbook's sheet, or a list; those that hold demand if null
interval_s: null  # the length of a count that has no end
date_order: null  # dmy or mdy, for dates such as 06/08/2025
columns:  # the headers that are not recognised
  origin: null
  destination: null
  start: null
  end: null
  passengers: null
  date: null
  card: null
  tap: null
