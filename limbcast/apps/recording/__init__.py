"""What a running robot does, as a stream of records: live, in a file, and played back."""
