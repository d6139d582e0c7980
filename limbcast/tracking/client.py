"""What a client can have an arm track."""

from limbcast.arms import Arms


class Tracking(Arms):
    """The arm's slave closes the loop."""
