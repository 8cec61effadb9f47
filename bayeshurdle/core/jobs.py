"""Long jobs: a progress bar that appears only once they prove long, and runs on any executor."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from bayeshurdle.errors import SpecError, require_flag

PATIENCE_SECONDS = 1.0
_Answer = TypeVar("_Answer")


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done."""
    # Loaded late, because most fits show no bar.
    from rich.console import Console
    from rich.progress import Progress

    # In a notebook, rich would otherwise need ipywidgets.
    console = Console(stderr=True, force_jupyter=False)
    bar = Progress(console=console, transient=console.is_terminal, redirect_stdout=False)
    task, due = bar.add_task(title, total=total), time.monotonic() + PATIENCE_SECONDS
    with ExitStack() as stack:

        def advance(amount: int) -> None:
            bar.advance(task, amount)
            if shown and not bar.live.is_started and time.monotonic() >= due:
                stack.enter_context(bar)

        yield advance


def check_running(executor: Executor | None, progress: bool) -> None:
    require_flag("progress", progress)
    if not (executor is None or hasattr(executor, "submit")):
        raise SpecError(
            "`executor` must be a concurrent.futures executor, such as ProcessPoolExecutor() or a "
            f"Dask client's get_executor(), not {executor!r}."
        )


def run_all(
    work: Callable[..., _Answer],
    jobs: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    progress: bool,
    title: str,
) -> list[_Answer]:
    """`work(*job)` for each job, in order. Jobs carry their seeds, so any executor agrees."""
    check_running(executor, progress)
    futures = [executor.submit(work, *job) for job in jobs] if executor is not None else []
    answers = []
    try:
        with progress_bar(title, len(jobs), progress) as advance:
            for number, job in enumerate(jobs):
                answers.append(futures[number].result() if futures else work(*job))
                advance(1)
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return answers


def cores_for(executor: Executor | None) -> int | None:
    """An executor spreads whole fits over the cores, so each then runs its chains on one."""
    return None if executor is None else 1
