import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_info

import napari_fractional_tv as ftv
from napari_fractional_tv.pipeline.execute import denoise_work
from napari_fractional_tv.support.work import finish
from napari_fractional_tv.tiling.threads import in_parallel


def test_cancelling_stops_the_threads_and_restores_blas(noisy):
    limits = [pool["num_threads"] for pool in threadpool_info()]
    work = denoise_work(noisy, ftv.Settings(weight=100, tol=0, max_iter=10**7, solver="fista"))
    for _ in range(4):
        next(work)
    work.close()
    before = time.process_time()
    time.sleep(0.3)
    assert time.process_time() - before < 0.15
    assert [pool["num_threads"] for pool in threadpool_info()] == limits


def test_blas_is_limited_whichever_thread_calls():
    def job():
        yield 0.0
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def call():
        return finish(in_parallel([job()], None))

    with ThreadPoolExecutor(1) as other:
        assert [call(), other.submit(call).result(), call()] == [[{1}]] * 3


def test_workers_limits_the_threads(noisy, monkeypatch):
    from napari_fractional_tv.restore.encoding import Encoding

    seen, decode = set(), Encoding.decode
    monkeypatch.setattr(
        Encoding, "decode", lambda *args: seen.add(threading.get_ident()) or decode(*args)
    )
    ftv.denoise(np.tile(noisy, (2, 2)), workers=1)
    assert len(seen) == 1
