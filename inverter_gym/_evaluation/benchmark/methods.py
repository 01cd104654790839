"""A method: the policies that stand under one label, for each task and training seed."""

from collections.abc import Collection, Mapping
from typing import Any

from inverter_gym._support import checks
from inverter_gym.control import UnsupportedCircuit

WIRINGS = ("four-wire", "three-wire")
ONE_POLICY = "one policy"
_EVERYWHERE = ""


class Method:
    """`given` is a policy, a list of training seeds, or a mapping of either from wirings or tasks' names.

    Attributes:
        brings: in words, how many policies it needs for the suite.
        runs: how many training seeds it has. Where it has a single policy, that stands for each of them.
    """

    def __init__(self, label: str, given: Any, task_names: Collection[str]) -> None:
        if isinstance(given, Mapping):
            places = checks.section(f"the method {label!r}", given, (*WIRINGS, *task_names))
            self.brings = "one for each wiring" if set(places) <= set(WIRINGS) else "one for each task"
        else:
            places, self.brings = {_EVERYWHERE: given}, ONE_POLICY
        self._policies = {key: list(each) if checks.is_list(each) else [each] for key, each in places.items()}
        counts = {len(policies) for policies in self._policies.values()}
        if not counts or 0 in counts:
            raise ValueError("a method needs at least one policy")
        if len(counts - {1}) > 1:
            listed = ", ".join(f"{len(policies)} for {key}" for key, policies in self._policies.items())
            raise ValueError(
                f"the method {label!r} needs as many training seeds everywhere, and has {listed}"
            )
        self.runs = max(counts)

    def policies(self, task_name: str, wiring: str) -> list[Any]:
        for key in (task_name, wiring, _EVERYWHERE):
            if key in self._policies:
                return self._policies[key]
        raise UnsupportedCircuit("the method brings no policy for this task")
