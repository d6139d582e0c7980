"""The files that users write and keep, read into the model and written from it."""
