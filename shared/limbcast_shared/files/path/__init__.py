"""Path files: the timed poses that a tool is to track, as CSV. See docs/tracking.md.

`reader` is the entry point. It uses `csv_rows` to split the text and read its numbers, and
`columns` to understand the header.
"""
