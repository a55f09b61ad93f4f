"""Life inside a Python process: the GIL, Ctrl-C, progress, fork and imports."""

import _thread
import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import paillierd
import pytest
from support import PATIENCE

LAYOUT = paillierd.Layout(bound=2**40, addends=3)


def press_ctrl_c_soon():
    """The timer's thread needs the GIL, so this also shows that the call has released it."""
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()


@pytest.fixture
def ctrl_c_raises():
    """A shell starts background jobs with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_ends_a_wait_for_the_server(own_server, ctrl_c_raises):
    with own_server("--danger-no-auth") as server:
        key = paillierd.Client(server.endpoint).key("k")
        vector = key.public.encrypt([1], LAYOUT)
        server.process.send_signal(signal.SIGSTOP)
        for call in [lambda: key.raw_decrypt([1] * 100), lambda: key.decrypt(vector)]:
            with pytest.raises(KeyboardInterrupt) as raised:
                press_ctrl_c_soon()
                call()
            assert raised.value.__context__ is None
        server.process.send_signal(signal.SIGCONT)
        assert key.decrypt(vector) == [1]


def test_ctrl_c_ends_an_encryption(client, ctrl_c_raises):
    public, reports = client.key("phe-4096").public, {}
    with pytest.raises(KeyboardInterrupt):
        press_ctrl_c_soon()
        # A builtin runs no bytecode, so only the binding can notice the signal.
        public.encrypt(np.zeros(10**6, int), LAYOUT, progress=reports.__setitem__)
    assert max(reports, default=0) < 10**6


def test_ctrl_c_ends_a_weighting(client, ctrl_c_raises):
    public = client.key("phe-1024").public
    for encrypted in [public.encrypt([1], LAYOUT), public.encrypt_model([[1]], LAYOUT)]:
        steps = [partial(_thread.interrupt_main), partial(encrypted._native.multiply, 1)]
        finished = []
        with pytest.raises(KeyboardInterrupt):
            # Builtins again.
            finished.extend(map(partial.__call__, steps))
        assert finished == [None]


def test_an_encryption_may_outlive_the_interpreter(server):
    script = f"""
import os, sys, threading, time, types, numpy, paillierd

class SlowExit:
    def __del__(self, sleep=time.sleep, write=os.write):
        sleep(1)
        write(1, b"lingered")

def encrypt():
    layout = paillierd.Layout(bound=2**60, addends=1)
    public.encrypt(numpy.zeros(10**7, int), layout, progress=lambda *_: started.set())

public, started = paillierd.Client("{server.endpoint}").key("fresh").public, threading.Event()
sys.modules["slow"] = types.ModuleType("slow")
sys.modules["slow"].exit = SlowExit()
threading.Thread(target=encrypt, daemon=True).start()
started.wait()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"lingered", b"")


def test_progress_counts_values_up_to_the_total(key, public):
    def watch(call, *arguments):
        reports = []
        result = call(*arguments, progress=lambda *report: reports.append(report))
        assert reports == sorted(reports)
        assert len({total for _, total in reports}) == 1
        return result, reports

    vector, reports = watch(key.public.encrypt, np.arange(500), LAYOUT)
    assert reports[-1] == (500, 500)
    _, reports = watch(key.decrypt, [vector, [public.encrypt(1)] * 5000, vector])
    assert reports[-1] == (6000, 6000)
    assert len(reports) > 4


def test_progress_may_call_again_or_raise(key):
    vector = key.public.encrypt([5], LAYOUT)

    def stop(done, total):
        raise InterruptedError(key.decrypt(vector)[0])

    for call in [
        lambda: key.public.encrypt([1], LAYOUT, progress=stop),
        lambda: key.decrypt(vector, progress=stop),
        lambda: key.raw_decrypt([1], progress=stop),
    ]:
        with pytest.raises(InterruptedError, match="5"):
            call()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_children_of_fork_decrypt_and_encrypt_afresh(server):
    key = paillierd.Client(server.endpoint, timeout=PATIENCE).key("fresh")
    vector = key.public.encrypt([42], LAYOUT)
    context = multiprocessing.get_context("fork")
    results = context.Queue()

    def child():
        value = key.decrypt(vector).tolist()
        gc.collect()
        results.put((value, key.public.encrypt([42], LAYOUT).to_bytes()))

    children = [context.Process(target=child, daemon=True) for _ in range(3)]
    for process in children:
        process.start()
        assert key.decrypt(vector) == [42]
    values, encryptions = zip(*[results.get(timeout=PATIENCE) for _ in children], strict=True)
    for process in children:
        process.join()
    assert values == ([42], [42], [42])
    assert len({*encryptions, key.public.encrypt([42], LAYOUT).to_bytes()}) == 4
    assert key.decrypt(vector) == [42]


def test_a_key_travels_to_a_spawned_process(key, public):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(key.decrypt, [public.encrypt(0.5)]).result(PATIENCE) == [0.5]
        error = pool.submit(key.raw_decrypt, [1, 0]).exception(PATIENCE)
    assert (type(error), error.index) == (paillierd.InvalidCiphertextError, (1,))


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free threading")
def test_a_free_threaded_python_turns_its_gil_on():
    script = "import sys, paillierd; assert sys._is_gil_enabled()"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=PATIENCE)


def test_no_other_library_is_imported(server):
    script = f"""
import sys, paillierd
key = paillierd.Client("{server.endpoint}").key("fresh")
assert key.decrypt(key.public.encrypt(7, paillierd.Layout(bound=7, addends=1))) == 7
assert not {{"phe", "heu", "fate_utils", "gmpy2", "scipy", "ml_dtypes"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=PATIENCE)
