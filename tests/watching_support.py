"""Recording a robot on the virtual clock, and a real one to watch."""

import subprocess
from contextlib import closing, contextmanager

from limbcast.recording.feed import Feed
from limbcast.recording.writer import RecordingWriter
from support import LIMBCAST


@contextmanager
def recorded(rig, path):
    """Records, as a client of its own, whatever happens inside the `with`."""
    feed, running = Feed(rig.client()), True
    with closing(RecordingWriter(path, feed.model, 1_800_000_000)) as writer:

        def poll():
            for record in feed.poll() if running else ():
                writer.add(record)

        rig.every(0.1, poll)
        yield writer
        rig.run(0.1)
        running = False


@contextmanager
def started(*arguments, **options):
    """A command in the background, which is gone after the `with`."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([*LIMBCAST, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()
