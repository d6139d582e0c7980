"""What a robot and its scene are, apart from any file format or message."""
