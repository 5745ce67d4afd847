"""Feed a node simulated noise with one mover in it, and print what it finds.

streamstap node --lossless
python plain_client.py tcp://127.0.0.1:5560 tcp://127.0.0.1:5561
"""

import json
import sys
import time
import uuid

import numpy as np
import zmq

PRF_HZ, PULSES, BLOCK = 2000.0, 1024, 64
node_input, node_output = sys.argv[1:]

context = zmq.Context()
reports = context.socket(zmq.SUB)
reports.connect(node_output)
reports.subscribe(b"detections/north/")

pulses = context.socket(zmq.XPUB)
pulses.setsockopt(zmq.XPUB_NODROP, 1)  # wait instead of dropping when the node is behind
pulses.connect(node_input)
pulses.recv()  # the node's subscription: anything sent before it would be lost

rng = np.random.default_rng(0)
cube = rng.normal(size=(PULSES, 3, 128)) + 1j * rng.normal(size=(PULSES, 3, 128))
mover = np.exp(2j * np.pi * 310.0 * np.arange(PULSES) / PRF_HZ)  # closing, at +310 Hz
cube[:, :, 40] += np.outer(mover, np.exp(1j * np.array([0.0, 1.5, 3.0])))

run, start_ns = uuid.uuid4().hex, time.time_ns()
for first in range(0, PULSES, BLOCK):
    samples = np.ascontiguousarray(cube[first : first + BLOCK], dtype="<c8")
    header = {
        "v": 1,
        "stream": "north",
        "run": run,
        "first_pulse": first,
        "time_ns": start_ns + round(first * 1e9 / PRF_HZ),
        "shape": samples.shape,
        "dtype": "cf32_le",
        "radar": {"prf_hz": PRF_HZ, "carrier_hz": 9.6e9, "range_start_m": 9000.0, "range_spacing_m": 1.5},
        "last": first + BLOCK == PULSES,
    }
    pulses.send_multipart([b"pulses/north/", json.dumps(header).encode(), samples])

reached = 0
while reached < PULSES:
    topic, body = reports.recv_multipart()
    report = json.loads(body)
    reached = report["first_pulse"] + report["pulses"]
    for found in report["detections"]:
        print(f"pulse {report['first_pulse']}: {found['range_m']:.1f} m, {found['doppler_hz']:+.1f} Hz")
context.destroy(linger=0)
