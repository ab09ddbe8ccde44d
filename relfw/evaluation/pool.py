"""What every kind of worker offers."""

from abc import ABC, abstractmethod
from concurrent.futures import Future

from relfw.evaluation.task import Outcome, PicklableTask
from relfw.support.arrays import Floats


class Pool(ABC):
    shares_processes = False
    """Whether a worker that dies can take other runs with it."""

    @abstractmethod
    def capacity(self) -> int:
        """How many tasks to have in flight."""

    def workers(self) -> int:
        """How many runs are known to go on at once."""
        return self.capacity()

    def running(self) -> int | None:
        """How many runs go on now, if that is not simply one for each worker. It must not block."""
        return None

    @abstractmethod
    def submit(self, task: PicklableTask, x: Floats, stop_at_failure: bool) -> Future[Outcome]: ...

    def lost_worker(self, error: BaseException) -> bool:
        """Whether a task ended so because its worker died, and the pool can go on."""
        return False

    @abstractmethod
    def close(self) -> None: ...
