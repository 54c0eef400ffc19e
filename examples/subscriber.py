"""Prints the primary track. Needs only pyzmq and msgpack: python subscriber.py [ENDPOINT [COUNT]]"""

import itertools
import sys

import msgpack
import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556"
turns = range(int(sys.argv[2])) if len(sys.argv) > 2 else itertools.count()

socket = zmq.Context().socket(zmq.SUB)
socket.conflate = True  # keep only the newest message; this must come before connecting
socket.subscribe(b"")
socket.connect(endpoint)

for _ in turns:
    while not socket.poll(500):
        print("the service is silent: do not act on the last state", flush=True)
    state = msgpack.unpackb(socket.recv())
    primary = next((track for track in state["tracks"] if track["id"] == state["primary"]), None)
    if primary:
        where = "track {} at {:.2f} {:.2f} {:.2f} m".format(primary["id"], *primary["position"])
    else:
        where = "no track" if state["sighted"] else "no track, but drones may go unseen"
    print(state["status"], *state["warnings"], where, flush=True)
