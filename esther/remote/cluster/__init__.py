"""Work on a Dask cluster. Dask runs threads, and Esther's evaluation can have none, so they never share a process.

    shell (connection) - gateway - Dask's scheduler - Dask's worker (worker) - evaluator (shell/evaluator)

Only `gateway`, `dispatch`, `unpickling` and `worker` import Dask, and the shell imports none of them.
"""
