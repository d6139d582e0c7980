"""Recording a running robot, and sending a recording to one. See docs/recording.md."""
