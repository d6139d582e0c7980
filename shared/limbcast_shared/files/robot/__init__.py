"""Robot files: TOML in millimetres and degrees. See docs/robot-files.md."""
