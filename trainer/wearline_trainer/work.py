"""Long work: spread over cores or a Dask cluster, with progress on stderr."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import joblib
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Context:
    """What a fit needs besides data and settings. The result depends on the seed alone."""

    seed: int = 0
    verbose: bool = False
    jobs: int = -1
    notes: list[str] = field(default_factory=list)

    def nested(self) -> "Context":
        """A context for work inside `map`, which is silent and uses one core."""
        return replace(self, verbose=False, jobs=1, notes=[])

    def quiet(self) -> "Context":
        """A context for work under another progress bar, which is silent but uses all the cores."""
        return replace(self, verbose=False, notes=[])

    def note(self, text: str) -> None:
        """Tell the user, now and in the bundle's summary."""
        self.notes.append(text)
        if self.verbose:
            Console(stderr=True).print(text, markup=False, highlight=False, soft_wrap=True)

    @contextlib.contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[..., None]]:
        """A progress bar, and the function that moves it on, by one unless it is given a count."""
        if not self.verbose:
            yield lambda steps=1: None
            return
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
        )
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda steps=1: bar.advance(task, steps)

    def map(
        self, function: Callable[[Item], Outcome], items: Sequence[Item], label: str
    ) -> list[Outcome]:
        """Apply `function` to each item, on threads or Dask workers. Results keep their order."""
        if self.jobs == 1:
            pending = map(function, items)
        else:
            run = joblib.Parallel(self.jobs, prefer="threads", return_as="generator")
            pending = run(joblib.delayed(function)(item) for item in items)
        outcomes = []
        with self.progress(label, len(items)) as advance:
            for outcome in pending:
                outcomes.append(outcome)
                advance()
        return outcomes
