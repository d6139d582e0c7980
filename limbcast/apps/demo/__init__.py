"""The tours of `limbcast demo`.

A tour is a short, scripted show of what a robot can do. It drives a simulated robot through the
public API, and calls `announce` with the name of each step, for the user to read. It returns the
rows of a table of what was measured, in millimetres and degrees.
"""
