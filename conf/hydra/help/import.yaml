template: |
  Make a case folder from a GTFS feed and a ridership export. Give any key as KEY=VALUE.

    out=          the case folder to write; required
    gtfs=         a GTFS feed, as a zip or a folder
    case=         instead of a feed, an existing case whose network and timetable to use
    date=         the feed's service day, such as 2024-08-07; by default a usual weekday
    routes=       ids or names, such as [PURPLE,GREEN]; by default every rail route
    join_stops=   stop ids that are one station, such as A1+A2,B1+B2
    part_stops=   stop ids that are each a station of their own
    set.KEY=      a key of case.yaml that would otherwise be assumed, such as set.capacity=2000

    demand=       ridership: a CSV, Excel or Parquet file, or a list of them
    demand_date=  its day; a list writes a scenario a day
    time_is=      entry or exit: the gate at which its times were taken
    columns.KEY=  a column that is not recognised, by header or number, such as columns.origin=3
    columns.times=  where times run across the top, a text that the headers to keep contain
    interval=     the hours of a file that has no times, such as 07:00-08:00
    periods=      a table of named periods: period, start, end
    days=         how many days the counts add up; by default one, or those of their month
    matrix_rows=  origins or destinations; by default as a matrix's labels say
    where=        the rows to keep, such as where=year=2024
    aliases=      a table of other names for stations
    sheet=        the workbook's sheet, or a list; by default those that hold demand
    interval_s=   the length of a count that has no end
    date_order=   dmy or mdy, for dates such as 06/08/2025

  The keys, with the values that this command would use:

  $CONFIG
