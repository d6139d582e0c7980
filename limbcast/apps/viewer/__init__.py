"""The viewer: a browser page that shows any robot in 3D, live or recorded. See docs/viewer.md."""
