"""Print who is talking, with nothing but pyzmq: python subscriber.py tcp://127.0.0.1:5555"""

import array
import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"audio/")
socket.connect(sys.argv[1])
while True:
    topic, header, payload = socket.recv_multipart()
    if json.loads(header)["active"]:
        print(topic.decode(), f"peak {max(map(abs, array.array('f', payload))):.3f}", flush=True)
