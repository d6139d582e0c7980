"""Adapts any plan to ground that is not flat. Begin with `adaptation.py`.

A plan is made for a flat floor, and is played as it is until the feet feel something else. From
then on the plan only says when and where each foot steps, and how the body advances.
"""
