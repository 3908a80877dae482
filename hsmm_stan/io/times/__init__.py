"""From columns to a grid: dates, clocks and zones, and the regular index that the rows are put on."""
