"""The compose file's robot, under a project name of its own."""

import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from deploy.shell import run
from support import wait_for


def compose_programs():
    """Those of the two that are installed, the newer first."""
    return [
        program
        for program in (["docker", "compose"], ["docker-compose"])
        if shutil.which(program[0])
        and subprocess.run([*program, "version"], capture_output=True).returncode == 0
    ]


class Containers:
    def __init__(self, source, base):
        self.name = f"limbcast-test-{secrets.token_hex(3)}"
        self.client = f"{self.name}-client"
        self._source, self._program = source, compose_programs()[0]
        self._environment = os.environ | {"LIMBCAST_BASE": base, "LIMBCAST_IMAGE": self.name}
        self._probes = {}

    @contextmanager
    def running(self):
        with ExitStack() as stack:
            self.compose("build", "--force-rm")
            stack.callback(run, "docker", "rmi", self.name)
            stack.callback(self.compose, "down", "--volumes", "--timeout=30")
            stack.callback(lambda: print(self.compose("logs", "--no-color", "--tail=40")))
            self.compose("up", "--detach")
            # Commands run in one lasting client, since starting a container costs much CPU.
            self.compose("run", "-d", f"--name={self.client}", "--entrypoint=sleep", "client", "1h")
            stack.callback(run, "docker", "rm", "--force", self.client)
            script = Path(__file__).with_name("probe.py").read_text()
            for host, inside in ("master", self.client), ("sim", self.container("sim")):
                command = ["docker", "exec", "-i", inside, "python", "-c", script, host]
                self._probes[host] = stack.enter_context(_start(command))
            yield self

    def compose(self, *arguments, **options):
        command = [*self._program, "--project-name", self.name, *arguments]
        return run(*command, cwd=self._source, env=self._environment, **options)

    def container(self, service):
        labels = [f"project={self.name}", f"service={service}"]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return run("docker", "ps", "--all", "--quiet", *filters).strip()

    def start(self, *arguments):
        """A `limbcast` command in the client."""
        return _start(["docker", "exec", self.client, "limbcast", *map(str, arguments)])

    def limbcast(self, *arguments):
        """Gives the exit status."""
        with self.start(*arguments) as process:
            print(*arguments, process.communicate()[0])
        return process.returncode

    def status(self):
        return wait_for(lambda: self._ask("master", "status"), 120)

    def measure(self, **args):
        return wait_for(lambda: self._ask("sim", "measure", **args), 120)

    def _ask(self, host, name, **args):
        probe = self._probes[host]
        print(json.dumps([name, args]), file=probe.stdin, flush=True)
        line = probe.stdout.readline()
        assert line.startswith(("{", "null")), line + probe.stdout.read()
        return json.loads(line)


def _start(command):
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True)
