"""`client.py ADDRESS PYTHON SCRIPT` has the warm server run a job's script, or else runs it here.

It starts once for each job, so it imports very little.
"""

import marshal
import os
import socket
import sys


def _oom_kills() -> str:
    """Return the kernel's line on how many processes it has killed for lack of memory, or "" if it has none."""
    try:
        with open("/proc/vmstat", encoding="ascii") as counts:  # noqa: PTH123
            return next((line for line in counts if line.startswith("oom_kill ")), "")
    except OSError:
        return ""


def main(address: str, *command: str) -> int | str:
    """Run the command through the server, and return its exit status, or a message if its process died."""
    # Snakemake names its own interpreter by a path, and that of a job's conda environment as `python`.
    if command[0] == "python" or len(command) != 2:
        os.execvp(command[0], command)
    with socket.socket(socket.AF_UNIX) as server, server.makefile("rb") as replies:
        try:
            server.connect(address)
            socket.send_fds(server, [b"."], [1, 2])
            started = replies.read(1)
        except OSError:
            started = b""
        if not started:
            os.execvp(command[0], command)
        server.sendall(marshal.dumps((command[1], os.getcwd(), dict(os.environ))))  # noqa: PTH109
        kills = _oom_kills()
        status = replies.read(1)
    if status:
        return status[0]
    if _oom_kills() != kills:
        return "Error: a job was killed, and the machine ran out of memory meanwhile. Try fewer `--cores`."
    return "Error: a job's process was killed, or crashed."


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
