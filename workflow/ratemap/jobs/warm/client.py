"""`client.py ADDRESS PYTHON SCRIPT`: have the server run the script, or else run it here. It imports very little."""

import marshal
import os
import socket
import sys


def main(address: str, *command: str) -> int | str:
    with socket.socket(socket.AF_UNIX) as server, server.makefile("rb") as replies:
        try:
            server.connect(address)
            socket.send_fds(server, [b"."], [1, 2])
            started = replies.read(1)
        except OSError:
            started = b""
        if not started or len(command) != 2:
            os.execvp(command[0], command)
        server.sendall(marshal.dumps((command[1], os.getcwd(), dict(os.environ))))  # noqa: PTH109
        status = replies.read(1)
    return status[0] if status else "Error: the job's process was killed. The machine may have run out of memory."


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
