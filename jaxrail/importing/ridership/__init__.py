"""From a ridership export to the rows of demand.csv."""
