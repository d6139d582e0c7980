"""Recordings: what a robot did, as timed records in an MCAP file. See docs/recording.md.

Only `mcap_file`, `reader`, `writer` and the modules that import them need the extra `record`.
"""
