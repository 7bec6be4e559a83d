"""From a GTFS feed and a ridership export to a case folder."""
