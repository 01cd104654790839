"""A batch whose steps torch can differentiate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from inverter_gym._envs.vector import InverterVectorEnv
from inverter_gym._plant.batch import Snapshot
from inverter_gym._plant.gradients.backward import FURTHER, Results
from inverter_gym._plant.gradients.linearise import Differentiator, Linearised
from inverter_gym._plant.step import OBSERVE
from inverter_gym._support import checks
from inverter_gym._support.lazy import require_extra
from inverter_gym._support.memory import require_memory

require_extra("agents", only="torch")

import torch  # noqa: E402

__all__ = ["DifferentiableEnv"]

Info = dict[str, Any]
_NUMPY: dict[torch.dtype, type] = {torch.float32: np.float32, torch.float64: np.float64}
# For each inverter and step: the values that are handed out, the graph's nodes, and their gradients.
_RESULT_BYTES = 2000
# A policy's own graph needs room too, and the system would kill a process that took all of the memory.
_MEMORY_MARGIN = 2.0


class _Step(torch.autograd.Function):
    """From the carry and the duties to `Results`. The carry stands for the state, and has no values."""

    @staticmethod
    def forward(
        context: Any, carry: torch.Tensor, duties: torch.Tensor, step: Linearised, values: list[torch.Tensor]
    ) -> tuple[torch.Tensor, ...]:
        context.step, context.width, context.rewarded = step, carry.shape[1], values[1].numpy() > 0
        context.save_for_backward(*map(torch.from_numpy, step.kept))  # which frees them after backward
        step.kept = []
        return _new_carry(len(duties), max(step.carry_width, carry.shape[1])), *values

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if torch.is_grad_enabled():  # what is built on that would be zero, without a word
            raise RuntimeError(
                "the simulator has no second derivatives, so it cannot serve create_graph=True, nor "
                "torch's jvp and hessian, which use that"
            )
        try:
            kept = [tensor.numpy() for tensor in context.saved_tensors]
        except RuntimeError:
            raise RuntimeError(
                "these gradients reach steps that an earlier backward() has freed; call the environment's "
                "detach() after backward(), and detach the observation and any memory that you keep"
            ) from None
        given = Results(*(np.ascontiguousarray(each.numpy(), float) for each in gradients))
        given = given._replace(rewards=given.rewards * context.rewarded)  # a trip earns nothing
        by_carry, by_duties = context.step.pull_back(kept, given)
        return torch.from_numpy(by_carry[:, : context.width]), torch.from_numpy(by_duties), None, None


def _new_carry(count: int, width: int) -> torch.Tensor:
    return torch.zeros(1, dtype=torch.float64).expand(count, width)


class DifferentiableEnv:
    """A batch that takes and gives torch tensors, with gradients to all the duties since `detach`.

    Args:
        envs: from `gymnasium.make_vec`, with action="duty" and no wrappers. Its other attributes and methods,
            such as `configure` and `get_state`, can be used here too.
        window: the most steps that you will take between two calls of `detach`, if you want to hear now
            that they cannot fit in memory. Otherwise the step that would not fit is refused.
    """

    def __init__(self, envs: Any, window: int | None = None) -> None:
        if not isinstance(envs, InverterVectorEnv):
            raise ValueError(
                "DifferentiableEnv takes a batch from gymnasium.make_vec(id, num_envs), without wrappers or "
                f"another vectorization_mode, as gradients cannot pass those; got {envs!r}"
            )
        if envs.settings.action != "duty":
            raise ValueError(
                "switch states have no gradient; make the batch with action='duty' and a carrier_frequency"
            )
        self.env, self._differentiator = envs, Differentiator(envs._batch)
        settings = envs.settings
        # Those of FURTHER that this inverter has. A voltage's reference is no result: nothing moves it.
        self._further = ["i2", "i_ref"] * (settings.grid is not None) + ["v_mid"] * (settings.levels == 3)
        self._fixed = ["v_ref"] * (settings.grid is None)
        if window is not None:
            self._require_room(checks.integer("window", window))
        self._marks = self._differentiator.marks()
        self.detach()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "env":
            raise AttributeError(f"'DifferentiableEnv' object has no attribute {name!r}")
        return getattr(self.env, name)

    def __setattr__(self, name: str, value: Any) -> None:
        """A setting must reach the batch, or it would change nothing."""
        if name.startswith("_") or name == "env":
            super().__setattr__(name, value)
        else:
            setattr(self.env, name, value)

    def detach(self) -> None:
        """Forget the graph so far, and go on from the same state. Tensors that you hold keep theirs."""
        self._carry, self._steps = _new_carry(self.env.num_envs, 0), 0
        self._latest: Info = {}  # the last step's results, for the gradients of those that outlast a reset

    @torch.enable_grad()  # or restarting one member would cut the others' gradients too
    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[torch.Tensor, Info]:
        """As the batch's, with tensors as from `step`. The members that restart lose their gradients."""
        self._cut(self._moved())
        _, info = self.env.reset(seed=seed, options=options)
        restarted = np.asarray((options or {}).get("reset_mask", np.ones(self.env.num_envs, bool)))
        self._cut(restarted)
        dtype = self._latest["observations"].dtype if self._latest else torch.get_default_dtype()
        shown = self._observe(dtype)
        return shown.pop("observations"), info | shown

    def set_state(self, snapshot: Snapshot) -> torch.Tensor:
        """As the batch's, with the observations as a tensor. No gradient reaches back past it."""
        self.env.set_state(snapshot)
        self.detach()
        return self._observe(torch.get_default_dtype())["observations"]

    def step(
        self, duties: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor, Info]:
        """Take float32 or float64 duties of shape (n, 3), and answer in that type.

        The observations (n, 36), the rewards (n,), and `info`'s "v_out", "v_ref", "i1" and "squared_error",
        each (n, 3) in SI units, are tensors with gradients. The rest of `info` is the batch's, in NumPy.
        A grid has "i2" and "i_ref" in place of "v_ref", and three levels add "v_mid" (n,).
        """
        _check_duties(duties)
        self._cut(self._moved())
        is_tracked = torch.is_grad_enabled() and (duties.requires_grad or self._carry.requires_grad)
        if is_tracked:
            self._require_room(self._steps + 1)
        step = Linearised(self._differentiator)
        _, rewards, terminated, truncated, info = self.env._step(duties.detach().numpy(), step.run)
        self._marks, ended = self._differentiator.marks(), terminated | truncated
        restarts = ended.any() and self.env.autoreset_mode is AutoresetMode.SAME_STEP

        arrays = [step.observations_as(_NUMPY[duties.dtype]), rewards, step.truth("v_out"), step.truth("i1")]
        values = [
            _tensor(each, duties.dtype) for each in (*arrays, step.squared_error, self._further_of(step))
        ]
        if is_tracked:
            self._carry, *values = _Step.apply(self._carry, duties, step, values)
            self._steps += 1
        else:
            self.detach()
        results = Results(self._carry, *values)  # type: ignore[arg-type]
        # `_latest` has copies, since the caller may change what it gets in place.
        shown: Info = {"observations": results.observations, "v_out": results.v_out, "i1": results.i1}
        shown |= {name: results.further[:, FURTHER.index(name)] for name in self._further}
        self._latest = {name: values.clone() for name, values in shown.items()}
        shown = _with_one_midpoint(shown) | {
            name: _tensor(step.truth(name), duties.dtype) for name in self._fixed
        }
        if restarts:
            info["final_obs"] = shown.pop("observations")
            info["final_info"] |= shown | {"squared_error": results.squared_error}
            self._cut(ended)
            shown = self._observe(duties.dtype)
        shown["squared_error"] = results.squared_error
        flags = torch.from_numpy(terminated), torch.from_numpy(truncated)
        return shown.pop("observations"), results.rewards, *flags, info | shown  # type: ignore[return-value]

    def _further_of(self, step: Linearised) -> np.ndarray:
        further = np.zeros((self.env.num_envs, len(FURTHER) * bool(self._further), 3))
        for name in self._further:
            further[:, FURTHER.index(name)] = step.truth(name)
        return further

    def _observe(self, dtype: torch.dtype) -> Info:
        """The present instant. The members that go on keep the gradients of their latest step."""
        now, count = Linearised(self._differentiator), self.env.num_envs
        self.env._batch.run(OBSERVE, np.zeros((count, 3)), runner=now.run)
        self._marks = self._differentiator.marks()
        arrays = {name: now.truth(name) for name in ("v_out", "i1", *self._fixed, *self._further)}
        arrays |= {"observations": now.observations_as(_NUMPY[dtype]), "squared_error": now.squared_error}
        shown = {name: _tensor(values, dtype) for name, values in arrays.items()}
        for name, earlier in self._latest.items():
            shown[name] = shown[name] + (earlier - earlier.detach())  # zero, but for its gradient
        return _with_one_midpoint(shown)

    def _moved(self) -> np.ndarray:
        """The members that have been stepped, reset or restored through the batch itself."""
        return (self._differentiator.marks() != self._marks).any(axis=1)

    def _cut(self, members: np.ndarray) -> None:
        if members.all():
            self.detach()
        elif members.any():
            cut = torch.from_numpy(members)[:, None]
            self._carry = self._carry.masked_fill(cut, 0.0)
            self._latest = {name: values.masked_fill(cut, 0.0) for name, values in self._latest.items()}

    def _require_room(self, steps: int) -> None:
        count = self.env.num_envs
        needed = _MEMORY_MARGIN * steps * (self._differentiator.step_bytes + count * _RESULT_BYTES)
        if needed > 1e8:
            require_memory(needed, f"a window of {steps:,} steps of {count:,} inverters without detach()")


def _with_one_midpoint(shown: Info) -> Info:
    """It is carried for each phase, as the other results are."""
    return shown | {"v_mid": shown["v_mid"][:, 0]} if "v_mid" in shown else shown


def _check_duties(duties: Any) -> None:
    if not isinstance(duties, torch.Tensor) or duties.dtype not in _NUMPY:
        kind = duties.dtype if isinstance(duties, torch.Tensor) else type(duties).__name__
        raise ValueError(f"the duties must be a torch tensor of float32 or float64, got {kind}")
    if duties.device.type != "cpu":
        raise ValueError(f"the simulator runs on the CPU, so pass duties.cpu(); they are on {duties.device}")


def _tensor(values: np.ndarray, dtype: torch.dtype) -> torch.Tensor:
    return torch.from_numpy(np.array(values, _NUMPY[dtype], order="C"))
