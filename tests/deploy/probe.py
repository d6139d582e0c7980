"""Runs in a container: for each request named on a line, prints the answer as a line of JSON."""

import json
import sys

from limbcast.client.robot import master_channel
from limbcast.client.simulation import simulator_channel
from limbcast_shared.errors import NoConnection
from limbcast_shared.transport.address import Address

host = sys.argv[1]
channel = (simulator_channel if host == "sim" else master_channel)(Address.parse(host))
for line in sys.stdin:
    name, args = json.loads(line)
    try:
        print(json.dumps(channel.request(name, **args)), flush=True)
    except NoConnection:
        print("null", flush=True)
