import contextlib

import psutil


def kill_with_children(process):
    """As kill -9 does. On Windows, the process that was started is only a launcher of the real one."""
    with contextlib.suppress(psutil.NoSuchProcess):
        family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
        for each in reversed(family):
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        psutil.wait_procs(family[1:], 30)
    process.wait(30)
