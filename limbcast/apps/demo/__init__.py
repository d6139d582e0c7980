"""The tours of `limbcast demo`.

A tour drives a simulated robot through the public API, and calls `announce` with the name of each
step. It gives the rows of a table of what was measured, in millimetres and degrees.
"""
