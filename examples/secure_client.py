"""A pyzmq client for secure-service.mjs.

python3 secure_client.py server.key clients/alice.key_secret tcp://127.0.0.1:5555 set colour red
"""

import sys

import zmq
from zmq.auth import load_certificate

server_file, secret_file, endpoint, *request = sys.argv[1:]

with zmq.Context() as context, context.socket(zmq.REQ) as client:
    client.curve_serverkey, _ = load_certificate(server_file)
    client.curve_publickey, client.curve_secretkey = load_certificate(secret_file)
    client.rcvtimeo, client.linger = 10_000, 0
    client.connect(endpoint)
    client.send_multipart([word.encode() for word in request])
    print(client.recv().decode())
