"""python -m benchmarks.copter ARDUPILOT LOGS [FLIGHT ...]

Run it in a network namespace that has only loopback, since the simulator listens on every address.
"""

import argparse
import socket
from pathlib import Path

from benchmarks.copter.flights import FLIGHTS
from benchmarks.copter.rig import Hangar


def main() -> None:
    flights = {flight.__name__: flight for flight in FLIGHTS}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("ardupilot", type=Path, help="its source tree, with build/sitl/bin/arducopter")
    parser.add_argument("logs", type=Path, help="a folder for each flight's logs and recording")
    parser.add_argument("flights", nargs="*", default=list(flights), help=", ".join(flights))
    options = parser.parse_args()
    if unknown := set(options.flights) - set(flights):
        parser.error(f"there is no flight {unknown.pop()}; choose among {', '.join(flights)}")
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        parser.error("this is no such namespace: try unshare --net sh -c 'ip link set lo up; python -m ...'")
    for name in options.flights:
        print(f"== {name}", flush=True)
        flights[name](Hangar(options.ardupilot.resolve(), options.logs.resolve() / name))


main()
