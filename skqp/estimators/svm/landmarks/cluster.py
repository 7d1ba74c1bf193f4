"""Dask arrays: their chunks stay on the workers during a fit, and predictions are lazy."""

import reprlib
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.svm.landmarks.holding import Holding
from skqp.solvers.common.threads import Team, checkpoint, remote_calls
from skqp.solvers.svm.low_rank.newton import Ask


class Chunk(NamedTuple):
    """Consecutive rows of a table as the caller gave them, from the row `first` on."""

    first: int
    X: Any
    y: Any
    weights: Any


def is_lazy(X: Any) -> bool:
    """Tell whether X is a Dask array, without importing Dask."""
    if not hasattr(X, "__dask_graph__"):
        return False
    if not hasattr(X, "chunks"):
        raise TypeError("Pass a Dask array, such as frame.to_dask_array(lengths=True).")
    return True


def in_whole_rows(X: Any) -> Any:
    """Return a Dask matrix in chunks of known length that span all its columns."""
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions. Got shape {X.shape}: reshape your data.")
    return _measured(X).rechunk({1: -1})


def _measured(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def lazy_chunks(X: Any, y: Any, weights: Any) -> list[Any]:
    """Return a delayed `Chunk` for each chunk of X that has any rows."""
    import dask
    import dask.array

    def pieces(name: str, column: Any) -> list[Any]:
        if column is None or np.isscalar(column):
            return [column] * X.numblocks[0]
        if is_lazy(column):
            column = _measured(column)
        if len(column) != len(X):
            raise ValueError(
                f"Found input variables with inconsistent numbers of samples: X has {len(X)} and "
                f"{name} has {len(column)}."
            )
        if is_lazy(column):
            return list(column.rechunk((X.chunks[0], *column.shape[1:])).to_delayed().ravel())
        by_position = getattr(column, "iloc", column)
        return [by_position[end - n : end] for n, end in zip(X.chunks[0], ends, strict=True)]

    ends = np.cumsum(X.chunks[0]).tolist()
    columns = X.to_delayed().ravel(), pieces("y", y), pieces("sample_weight", weights)
    return [
        dask.delayed(Chunk)(end - length, *parts)
        for length, end, *parts in zip(X.chunks[0], ends, *columns, strict=True)
        if length
    ]


def current_client() -> Any:
    """Return the client of a Dask cluster, or None if there is none."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_client()
    return None


@contextmanager
def on_workers(
    client: Any, chunks: list[Any], read: Callable[[list[Chunk], Team], Holding], n_jobs: int | None
) -> Iterator[Ask]:
    """Give each worker a `Holding` of some chunks, and yield the way to ask all of them."""
    from distributed import wait

    futures, are_loaded = client.compute(chunks), False
    try:
        wait(futures)
        for future in futures:
            if future.status == "error":
                future.result()
        are_loaded, threads = True, client.nthreads()
        for worker, own in _share_out(futures, client.who_has(futures), threads).items():
            n_threads = min(threads[worker], n_jobs) if n_jobs and n_jobs > 0 else threads[worker]
            place = {"workers": [worker], "actor": True, "pure": False}
            futures.append(client.submit(_Resident, read, own, n_threads, **place))
        residents = futures[len(chunks) :]
        workers = set(threads)

        def result(answer: Any) -> Any:
            while True:
                checkpoint()
                try:
                    return answer.result(timeout=0.5)
                except TimeoutError:
                    check_workers()
                except Exception:
                    check_workers()
                    raise

        def check_workers() -> None:
            if lost := workers - client.nthreads().keys():
                raise ConnectionError(f"The worker at {min(lost)} has gone.")

        actors = [result(resident) for resident in residents]
        workers = {held[0] for held in client.who_has(residents).values() if held}

        def ask(method: str, *arguments: Any) -> list[Any]:
            if any(resident.status != "finished" for resident in residents):
                raise ConnectionError("A worker has gone.")
            return list(map(result, [actor.answer(call, method, arguments) for actor in actors]))

        with remote_calls(client) as call:
            yield ask
    except OSError as error:
        if not are_loaded or (error.errno and not isinstance(error, ConnectionError)):
            raise  # the caller's own files
        raise RuntimeError(
            f"The fit lost a Dask worker, and its rows with it. {error} Fit again; if the worker "
            "ran out of memory, lower cache_size or add workers."
        ) from error
    finally:
        for future in futures:
            future.release()


def _share_out(futures: list[Any], holders: Any, threads: dict[str, int]) -> dict[str, list[Any]]:
    """Leave each chunk where it is, unless that worker has had its share."""
    shares: dict[str, list[Any]] = defaultdict(list)
    fair = len(futures) / sum(threads.values())

    def load(worker: str) -> float:
        return len(shares.get(worker, ())) / threads[worker]

    for future in futures:
        near = [worker for worker in holders[future.key] if worker in threads]
        shares[min([w for w in near if load(w) < fair] or threads, key=load)].append(future)
    return shares


class _Resident:
    """The actor that keeps a worker's `Holding` between calls."""

    def __init__(self, read: Callable[..., Holding], chunks: list[Chunk], n_threads: int) -> None:
        try:
            self._holding = read(chunks, Team(n_threads))
        except ValueError as error:
            firsts = reprlib.repr([chunk.first for chunk in chunks])
            error.add_note(f"This counts only one worker's chunks, which begin at rows {firsts}.")
            raise

    def answer(self, call: Callable[..., Any], method: str, arguments: tuple[Any, ...]) -> Any:
        with self._holding.team:
            return call(getattr(self._holding, method), arguments)


def lazy_for_dask(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a model's method return a Dask array if it is given one."""

    @wraps(method)
    def either(self: Any, X: Any) -> Any:
        if not is_lazy(X):
            return method(self, X)
        import dask

        check_is_fitted(self)
        X = X.rechunk({1: -1}) if X.ndim == 2 else in_whole_rows(X)
        empty = method(self, np.zeros((1, X.shape[1])))[:0]
        model = copy(self)
        model.n_jobs = 1  # the chunks are computed side by side
        return X.map_blocks(
            _apply,
            dask.delayed(model),
            method.__name__,
            meta=empty,
            chunks=(X.chunks[0], *empty.shape[1:]),
            drop_axis=1 if empty.ndim == 1 else None,
        )

    return either


def _apply(rows: Any, model: Any, method: str) -> Any:
    if rows.shape[0]:
        return getattr(model, method)(rows)
    return getattr(model, method)(np.zeros((1, rows.shape[1])))[:0]


def joined(pieces: list[Any]) -> Any:
    """Return a column of the table from its pieces, which may all be None or the same number."""
    if len(pieces) == 1 or pieces[0] is None or np.isscalar(pieces[0]):
        return pieces[0]
    if hasattr(pieces[0], "iloc"):
        return sys.modules["pandas"].concat(pieces)
    is_masked = any(isinstance(piece, np.ma.MaskedArray) for piece in pieces)
    return np.ma.concatenate(pieces) if is_masked else np.concatenate(pieces)
