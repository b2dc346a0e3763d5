"""Where replications run: in local processes, or on a Dask cluster."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import joblib

from bayesimg._errors import InputError
from bayesimg.studies.replication import Plan, Row, failure, replicate
from bayesimg.studies.scenarios import Scenario

Task = tuple[str, int]
Finished = tuple[Task, list[Row], bool]
"""A task, its rows, and whether they are final; a lost worker's failure is not."""


def locally(
    scenarios: Mapping[str, Scenario], tasks: Sequence[Task], plan: Plan, jobs: int | None
) -> Iterator[Finished]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    run = joblib.Parallel(jobs or -1, return_as="generator_unordered", batch_size=1)
    try:
        yield from run(joblib.delayed(_finish)(scenarios[task[0]], task, plan) for task in tasks)
    except TerminatedWorkerError as error:
        raise InputError(
            "A worker was killed, most often for want of memory. Run the study again with fewer "
            "jobs; with a store it resumes."
        ) from error


def on_dask(
    scenarios: Mapping[str, Scenario], tasks: Sequence[Task], plan: Plan, scheduler: Any
) -> Iterator[Finished]:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError("A scheduler needs Dask: pip install 'bayesimg[dask]'.") from error
    try:
        own = not isinstance(scheduler, Client)
        connection = Client(scheduler, set_as_default=False) if own else nullcontext(scheduler)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Check the address.") from error
    with connection as client:
        # Tasks and not scattered data, so that they are made again when a worker dies.
        sent = {
            name: client.submit(_identity, each, pure=False) for name, each in scenarios.items()
        }
        futures = {client.submit(_finish, sent[t[0]], t, plan, pure=False): t for t in tasks}
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    finished = future.result()
                except Exception as error:
                    finished = futures[future], [failure(error)], False
                yield finished
        finally:
            client.cancel(list(futures))


def _finish(scenario: Scenario, task: Task, plan: Plan) -> Finished:
    return task, replicate(scenario, *task, plan), True


def _identity(scenario: Scenario) -> Scenario:
    return scenario
