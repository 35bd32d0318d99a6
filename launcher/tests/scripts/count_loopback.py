"""Runs a command in a fresh network namespace, and prints the TCP payload sent on loopback."""

import socket
import subprocess
import sys

subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
capture = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800))
SO_RCVBUFFORCE = 33
capture.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 29)
capture.bind(("lo", 0x0800))
subprocess.run(sys.argv[1:], check=True)

capture.setblocking(False)
segments = set()
try:
    while packet := capture.recv(1 << 17):
        tcp = packet[4 * (packet[0] & 15) :]
        # A segment that was sent again has the same ports and sequence number.
        segments.add((tcp[:8], len(tcp) - 4 * (tcp[12] >> 4)))
except BlockingIOError:
    print(sum(length for _, length in segments))
