"""What differs between machines: BLAS threads, code pages, and a worker's standard input."""

import os
import subprocess
import sys

import numpy as np

import nrsfm
from nrsfm.core.threads import ONE_THREAD

TWO_THREADS = dict.fromkeys(ONE_THREAD, "2")


def python(*arguments, environment, **keywords):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.decode("ascii", "replace")


def test_a_blas_that_a_solver_loads_late_has_one_thread_and_gets_its_threads_back():
    program = """
import numpy as np, nrsfm
from threadpoolctl import threadpool_info

def threads():
    import scipy.linalg
    print(*{pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})

def method(tracks):
    threads()
    return np.zeros((5, 6, 3))

nrsfm.reconstruct(np.random.default_rng(0).random((5, 6, 2)), method)
threads()
"""
    during, after = python("-c", program, environment=os.environ | TWO_THREADS).splitlines()
    assert during == "1"
    assert after == str(min(2, os.cpu_count()))


def test_the_program_sets_each_library_s_variable_before_numpy_loads():
    program = """
import atexit, os, sys
from nrsfm.__main__ import main
sys.argv[1:] = ["--version"]
atexit.register(lambda: print(os.environ["VECLIB_MAXIMUM_THREADS"], "numpy" in sys.modules))
main()
"""
    plain = {name: value for name, value in os.environ.items() if name not in ONE_THREAD}
    assert python("-c", program, environment=plain).splitlines()[-1] == "1 False"


def test_a_name_that_the_pipe_s_code_page_lacks_is_escaped(tmp_path):
    tracks = np.random.default_rng(0).random((5, 4, 2))
    nrsfm.save(nrsfm.Tracks(tracks, point_names=["鼻", "нос", "c", "d"]), tmp_path / "尾.h5")
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "\\u9f3b" in python("-m", "nrsfm", "inspect", tmp_path / "尾.h5", environment=windows)


def test_a_worker_s_standard_input_is_not_the_pipe_that_it_waits_on():
    program = """
import os
from nrsfm.batch.worker import _private_pipes
incoming, replies = _private_pipes()
print("noise")
replies.write(b"[%s] [%s]" % (os.read(0, 9), incoming.read()))
replies.flush()
"""
    assert python("-c", program, environment=os.environ, input=b"job") == "[] [job]"
