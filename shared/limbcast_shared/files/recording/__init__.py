"""Recordings: what a robot did, as timed records in an MCAP file. See docs/recording.md.

MCAP is a log format for robots, which holds timestamped messages under named topics.

To record, `state_converter` turns the master's state stream into `records` that follow the
`schema`, and `writer` saves them. `reader` reads them back through `mcap_file`, for `csv_export`,
for the viewer, or for the `motion_tables` of a replay.

Only `mcap_file`, `reader`, `writer` and the modules that import them need the optional dependencies
of `limbcast[record]`.
"""
