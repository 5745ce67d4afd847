"""Play a cube through real GNU Radio sinks. It runs under GNU Radio's own interpreter.

Prints the sinks' addresses, starts on a line of input, and ends when input does.
"""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

cube, case = np.load(sys.argv[1]), json.loads(sys.argv[2])
short, vlen = cube.dtype == np.int16, case["vlen"]
size = 2 if short else 8
VALUES = [
    pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.5)),
    pmt.to_pmt({"gain": 1, "name": "a", "on": True}),
    pmt.from_long(2**40),
    pmt.from_complex(1j),
    pmt.make_vector(2, pmt.PMT_NIL),
    *(
        getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3])
        for kind in ("u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64")
        if hasattr(pmt, f"init_{kind}vector")  # 3.8 lacks the 64-bit integers
    ),
]


def source(channel, length):
    tags = [gr.python_to_tag((97 * i, pmt.intern("note"), v, pmt.intern("x"))) for i, v in enumerate(VALUES)]
    make = blocks.vector_source_s if short else blocks.vector_source_c
    return make(cube[:, channel].ravel().tolist(), False, length, tags)


def sink():
    common = size, vlen, "tcp://127.0.0.1:*", 100, case["tags"], -1
    key = [case["key"]] if case["key"] else []  # 3.8 has no such argument
    return zeromq.push_sink(*common) if case["socket"] == "push" else zeromq.pub_sink(*common, *key)


graph, channels = gr.top_block(), range(cube.shape[1])
if case["interleaved"]:
    sinks = [sink()]
    merge = blocks.streams_to_vector(size, len(channels)) if vlen > 1 else blocks.interleave(size)
    for channel in channels:
        graph.connect(source(channel, 1), (merge, channel))
    graph.connect(merge, sinks[0])
else:
    sinks = [sink() for _ in channels]
    for channel in channels:
        graph.connect(source(channel, vlen), sinks[channel])
print(json.dumps([each.last_endpoint().rstrip("\0") for each in sinks]), flush=True)
sys.stdin.readline()
graph.run()
sys.stdin.read()
