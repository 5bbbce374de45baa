"""Work on a Dask cluster. Dask runs threads, and Esther's evaluation can have none, so they never share a process.

    shell - gateway - Dask's scheduler - Dask's worker - evaluator

The shell's end is `connection`, and the others are `dask_gateway`, `dask_worker` and `dask_evaluator` in
`esther/workers`. Of this package only `dispatch` and `unpickling` import Dask, and the shell imports neither.
"""
