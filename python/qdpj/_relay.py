"""The program that stands in for a node's `prox` function. See `_functions`.

The node runs this script as its black-box cost. The script passes each request on to the
interpreter that holds the function. It imports nothing that is slow to load.
"""

import os
import signal
import socket
import sys


def main(address: str, place: str) -> None:
    """Relays lines to the socket at `address`, for the function with the index `place`."""
    # Ctrl-C is ignored, because the node ends the relay by closing its input.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            # The whole path may be too long for a socket's address.
            os.chdir(os.path.dirname(address))
            connection.connect(os.path.basename(address))
        except OSError:
            sys.exit("the Python session that held this node's `prox` is gone; solve it anew")
        answers = connection.makefile("rb")
        connection.sendall(f"{place}\n".encode())
        for request in sys.stdin.buffer:
            connection.sendall(request)
            if not (answer := answers.readline()):
                break
            sys.stdout.buffer.write(answer)
            # The node waits for this answer before it sends another request.
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
