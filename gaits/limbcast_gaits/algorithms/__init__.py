"""The gaits that come with limbcast, one in each file."""
