defaults:
  - common
  - _self_

gtfs: null  # a GTFS feed, as a zip or a folder
date: null  # the feed's service day; a usual weekday if null
routes: null  # ids or names; every rail route if null
join_stops: null  # stops that are one station, as A+B; a list for several stations
part_stops: null  # stops that are each a station of their own
demand: null  # ridership: a CSV, Excel or Parquet file, or a list of them
demand_date: null  # its day; a list writes a scenario a day. If null, its only day, or `date`
time_is: null  # entry or exit: the gate at which its times were taken
aliases: null  # a table of other names for stations
sheet: null  # the workbook's sheet, or a list; those that hold demand if null
interval_s: null  # the length of a count that has no end
date_order: null  # dmy or mdy, for dates such as 06/08/2025
interval: null  # the hours of a file that has no times, such as 07:00-08:00
periods: null  # a table of named periods: period, start, end
days: null  # how many days the counts add up; one, or those of their month, if null
matrix_rows: null  # origins or destinations; as a matrix's labels say if null
where: null  # the rows to keep, such as year=2024
columns:  # those that are not recognised, by header or by number from 1
  origin: null
  destination: null
  start: null
  end: null
  passengers: null
  exits: null
  date: null
  month: null
  year: null
  card: null
  tap: null
  times: null  # where times run across the top, a text that the headers to keep contain
