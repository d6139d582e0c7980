"""Lets `python -m limbcast` stand for the `limbcast` command."""

from limbcast.cli import main

main()
