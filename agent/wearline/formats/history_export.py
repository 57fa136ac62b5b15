"""The columns that `history export` adds on a wall clock. The trainer knows them by these names."""

RUNNING_HOURS = "wearline_running_hours"  # The age of the life at this row, with no idle time.
DATED_BY = "wearline_dated_by"
# Where the true time is lost, a row is dated as if the machine had never stood still.
BY_CLOCK, BY_RUNNING_HOURS = "clock", "running hours"
