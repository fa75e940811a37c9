"""One function over many items, in Ray tasks that hold a CPU only while they run."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import ray
from ray.exceptions import ObjectLostError

from uod_ray import activity
from uod_ray.errors import RunError
from uod_ray.execution.calls import LOST, count_lost_worker, loss_reason, own_errors, use_one_thread
from uod_ray.execution.placement import NO_CPU, Request, Wait, living_nodes
from uod_ray.execution.schedule import CRASHES
from uod_ray.execution.usage import Usage, measured

Item = TypeVar("Item")
Result = TypeVar("Result")

_RETRIES = 30
"""A dead node is noticed only after about 15 s, and uses up retries until then."""


class Tasks(Generic[Item, Result]):
    """The work of `Cluster.run_tasks`. At most `most` tasks run at a time, unless that is 0."""

    def __init__(
        self,
        function: Callable[[Any, Item], Result],
        shared: object,
        items: Sequence[Item],
        memory: int,
        most: int,
    ) -> None:
        self._function, self._shared, self._items = function, ray.put(shared), items
        self._request, self._most = Request(memory).fitted(living_nodes()), most or len(items)
        self._name = activity.current().step or activity.current().stage or function.__name__
        self._unsent = list(reversed(range(len(items))))
        self._running: dict[Any, int] = {}
        self._losses: Counter[int] = Counter()

    def results(self) -> Iterator[tuple[Item, tuple[Result, Usage]]]:
        remote: Any = ray.remote(_call_on_one_thread)
        with Wait() as wait:
            while self._unsent or self._running:
                task = remote.options(
                    name=self._name, num_cpus=1, max_retries=_RETRIES, **self._request.options
                )
                while self._unsent and len(self._running) < self._most:
                    at = self._unsent.pop()
                    self._running[task.remote(self._function, self._shared, self._items[at])] = at
                ready, _ = ray.wait(list(self._running), timeout=1)
                if not ready:
                    self._check_nodes(wait)
                for done in ready:
                    wait.end()
                    at = self._running.pop(done)
                    if answer := self._answer(done, at):
                        yield self._items[at], answer

    def close(self) -> None:
        """Take back the tasks that have not ended."""
        while self._running and ray.is_initialized():
            task, at = self._running.popitem()
            ray.cancel(task, force=True)
            self._unsent.append(at)

    def _answer(self, task: Any, at: int) -> Any:
        """None if the result was lost, and the item is to be sent again. Ray has retried any other loss."""
        try:
            with own_errors():
                return ray.get(task)
        except LOST as error:
            count_lost_worker()
            self._losses[at] += 1
            if self._losses[at] == CRASHES or not isinstance(error, ObjectLostError):
                raise RunError(f"{self._name}: a task kept losing its worker: {loss_reason(error)}") from None
            self._unsent.append(at)
            return None

    def _check_nodes(self, wait: Wait) -> None:
        """The nodes that could hold the tasks may have gone."""
        if not self._request.places(nodes := living_nodes()):
            wait.for_new_node(f"a node with {self._request}", nodes, NO_CPU)
            return
        wait.end()
        if (smaller := self._request.fitted(nodes)) != self._request:
            self._request = smaller
            self.close()


def _call_on_one_thread(
    function: Callable[[Any, Item], Result], shared: object, item: Item
) -> tuple[Result, Usage]:
    use_one_thread()
    return measured(lambda: function(shared, item))
