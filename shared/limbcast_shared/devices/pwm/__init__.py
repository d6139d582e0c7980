"""What drivers and emulators both know of hobby servos, and of the boards that pulse them.

Such a servo takes one pulse every 20 ms, and turns to the angle that the pulse's width stands for.
That is pulse-width modulation (PWM). It tells nothing back. As in every data sheet, pulse widths
are in microseconds (µs). See docs/pwm.md.
"""
