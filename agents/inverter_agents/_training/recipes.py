"""Each algorithm's settings, which are also its command-line options. Importing them needs no torch."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from inverter_agents._features.plain_inputs import MAX_MEMORY
from inverter_gym._internal import checks

DUTY_WIDTHS, DUTY_MEMORY = (32, 24), 8  # a duty policy's usual hidden layers, and values for each phase
DUTY_POOL = 128  # products that take turns in `train universal-pwm`


def _setting(
    default: Any, meaning: str, low: float = 1, high: float = 1e9, choices: tuple[str, ...] = ()
) -> Any:
    return field(default=default, metadata={"help": meaning, "low": low, "high": high, "choices": choices})


def _rounds(default: int) -> Any:
    return _setting(default, "Rounds of training. Each adds a point to the learning curve.", high=1e4)


def _learning_rate(default: float) -> Any:
    return _setting(default, "Adam's first rate; it falls to zero along a cosine.", 0, 1)


def _monitor_episodes(default: int) -> Any:
    return _setting(default, "Episodes behind the learning curve, which nothing is chosen by.", 0, 256)


def _batch_size(default: int) -> Any:
    return _setting(default, "Samples in a gradient step.", 2, 1e6)


def _imitation_share(default: float) -> Any:
    return _setting(default, "The share of the rounds that imitate, before PPO takes over.", 0, 1)


def _memory() -> Any:
    return _setting(DUTY_MEMORY, "Values that the network remembers for each phase.", 1, MAX_MEMORY)


def _highest_rate(default: float) -> Any:
    return _setting(default, "The highest rate; it then falls evenly to zero.", 0, 1)


def _current_weight(default: float) -> Any:
    return _setting(default, "The cost of a current near the limit, against that of an error.", 0)


@dataclass(kw_only=True)
class Recipe:
    actions: ClassVar[tuple[str, ...]] = ("switches",)  # those that it can learn
    runs_on_grids: ClassVar[bool] = False
    # A recurrent network's usual hidden layers on four wires, and on three, where it has more inputs.
    recurrent_widths: ClassVar[tuple[tuple[int, ...], ...]] = DUTY_WIDTHS, DUTY_WIDTHS

    rounds: int = _rounds(20)
    width: int = _setting(0, "Units in a hidden layer; 0 for the usual ones.", 0, 1024)
    depth: int = _setting(0, "Hidden layers; 0 for the usual number.", 0, 8)
    learning_rate: float = _learning_rate(5e-3)
    monitor_episodes: int = _monitor_episodes(8)
    checkpoint_seconds: float = _setting(30.0, "The least time between checkpoints.", 0)

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, rules = getattr(self, setting.name), setting.metadata
            if rules["choices"]:
                checks.choice(setting.name, value, rules["choices"])
            elif setting.type is int:
                checks.integer(setting.name, value, rules["low"], int(rules["high"]))
            elif setting.type is float:
                checks.number(setting.name, value, rules["low"], rules["high"])


@dataclass(kw_only=True)
class Switching(Recipe):
    features: str = _setting(
        "auto",
        "tracked adds memory, for noise and delay; universal also reads the load and scales itself. "
        "A grid has its own.",
        choices=("auto", "instant", "tracked", "universal"),
    )
    batch_size: int = _batch_size(1024)


@dataclass(kw_only=True)
class Offline(Switching):
    rounds: int = _rounds(10)
    updates: int = _setting(2000, "Gradient steps in a round.")
    max_transitions: int = _setting(2_000_000, "Episodes are read until there are this many steps.")


@dataclass(kw_only=True)
class BC(Offline):
    """Behaviour cloning from a dataset, of switch states or of duties."""

    actions, runs_on_grids = ("switches", "duty"), True

    labels: str = _setting(
        "expert", "Clone the expert's labels, or the actions taken.", choices=("expert", "taken")
    )


@dataclass(kw_only=True)
class CQL(Offline):
    """Conservative Q-learning from a dataset's rewards alone."""

    learning_rate: float = _learning_rate(3e-3)
    batch_size: int = _batch_size(512)
    gamma: float = _setting(0.9, "The discount.", 0, 0.999)
    conservatism: float = _setting(0.1, "The weight that holds down actions that the data does not take.", 0)


@dataclass(kw_only=True)
class DAgger(Switching):
    """Imitation in which an expert relabels the student's own states: switch states or duties."""

    actions, runs_on_grids = ("switches", "duty"), True

    rounds: int = _rounds(16)
    learning_rate: float = _learning_rate(4e-3)
    expert: str = _setting(
        "teacher",
        "A policy, or teacher: a long-horizon MPC that knows the true plant, or else mpc-anyload; "
        "for duties, mpc-pwm; on a grid, mpc-grid.",
    )
    episodes: int = _setting(96, "Episodes collected in a round.", high=4096)
    updates: int = _setting(2500, "Gradient steps in a round.")
    random_share: float = _setting(0.03, "The share of random actions while collecting.", 0, 1)


@dataclass(kw_only=True)
class Online(Switching):
    num_envs: int = _setting(128, "Inverters run side by side, for one episode a round.", high=4096)
    gamma: float = _setting(0.9, "The discount.", 0, 0.999)


@dataclass(kw_only=True)
class PPO(Online):
    """PPO, from scratch or from a policy: Stable-Baselines3's, or on a grid our own."""

    runs_on_grids = True

    rounds: int = _rounds(30)
    learning_rate: float = _learning_rate(3e-3)
    batch_size: int = _batch_size(2048)
    entropy: float = _setting(0.1, "The first entropy bonus; it falls with the rate.", 0)
    init: str = _setting("", "A policy file or pretrained name to start from, with its layers and features.")


@dataclass(kw_only=True)
class DQN(Online):
    """Stable-Baselines3's DQN."""

    learning_rate: float = _learning_rate(3e-3)
    batch_size: int = _batch_size(512)
    num_envs: int = _setting(64, "Inverters run side by side, for one episode a round.", high=4096)


class TwoStages:
    """It imitates first, and then goes on with PPO."""

    rounds: int
    imitation_share: float

    @property
    def imitating(self) -> int:
        """The rounds before PPO."""
        return round(self.imitation_share * self.rounds)


@dataclass(kw_only=True)
class Universal(Switching, TwoStages):
    """DAgger from mpc-anyload and then PPO, across drawn circuits and loads of the environment's wiring."""

    rounds: int = _rounds(72)
    imitation_share: float = _imitation_share(0.34)
    warm_up_share: float = _setting(0.34, "The share of those that stay on one registered circuit.", 0, 1)
    imitation_weight: float = _setting(0.3, "The weight of imitation on linear loads during PPO.", 0)
    circuits: int = _setting(16, "Circuits drawn at a time.", high=1024)
    episodes: int = _setting(24, "Episodes on each circuit for PPO; a sixth as many are labelled.", high=4096)
    steps: int = _setting(768, "Steps in an episode.", 32, 1e5)
    updates: int = _setting(4000, "Gradient steps in a round of imitation.")
    passes: int = _setting(2, "Draws of circuits in a round of PPO.", high=1e3)
    ppo_rate: float = _setting(1.5e-3, "Adam's first rate for PPO.", 0, 1)
    gamma: float = _setting(0.93, "The discount.", 0, 0.999)
    entropy: float = _setting(0.03, "The first entropy bonus; it falls with the rate.", 0)


@dataclass(kw_only=True)
class Gradient(Recipe):
    """A recurrent duty policy for one circuit, by gradients through the simulator."""

    actions = ("duty",)

    rounds: int = _rounds(8)
    learning_rate: float = _highest_rate(1e-2)
    monitor_episodes: int = _monitor_episodes(4)
    updates: int = _setting(300, "Gradient steps in a round.")
    window: int = _setting(
        0, "Control periods that a gradient looks back through; 0 to suit the circuit.", 0, 1e4
    )
    num_envs: int = _setting(64, "Inverters run side by side.", 2, 65536)
    memory: int = _memory()
    current_weight: float = _current_weight(2.0)
    init: str = _setting("", "A duty policy's file, or universal-pwm, to go on from with its layers.")


@dataclass(kw_only=True)
class AcrossProducts(Recipe):
    """Its result is a scaling policy."""

    monitor_episodes: int = _monitor_episodes(2)
    memory: int = _memory()


@dataclass(kw_only=True)
class UniversalPwm(AcrossProducts):
    """A duty policy for ordinary products of the environment's wiring, by gradients through the simulator."""

    actions, recurrent_widths = ("duty",), ((28, 20), (28, 20))

    rounds: int = _rounds(18)
    learning_rate: float = _highest_rate(2e-3)
    updates: int = _setting(1000, "Gradient steps in a round.")
    circuits: int = _setting(16, "Products in a gradient step.", high=DUTY_POOL)
    num_envs: int = _setting(4, "Inverters of each product.", high=4096)
    current_weight: float = _current_weight(2.5)
    init: str = _setting(
        "",
        "universal-pwm, or a file from this recipe, to go on from with its layers. "
        "Three wires learn best from a four-wire file.",
    )


@dataclass(kw_only=True)
class Universal2(AcrossProducts, TwoStages):
    """A recurrent switching policy for ordinary products of the environment's wiring: DAgger, then PPO."""

    recurrent_widths = (40, 28), (32, 20)

    rounds: int = _rounds(10)
    learning_rate: float = _highest_rate(4e-3)
    imitation_share: float = _imitation_share(0.5)
    circuits: int = _setting(90, "Products that the expert labels in a round of imitation.", high=1024)
    steps: int = _setting(512, "Steps in each of their episodes.", 32, 1e5)
    updates: int = _setting(1400, "Gradient steps in a round of imitation.")
    rollouts: int = _setting(120, "Rollouts in a round of PPO.")
    imitation_weight: float = _setting(0.5, "The weight of imitation during PPO.", 0)
    ppo_rate: float = _setting(6e-4, "The highest rate for PPO.", 0, 1)
    gamma: float = _setting(0.93, "The discount.", 0, 0.999)
    entropy: float = _setting(0.01, "The highest entropy bonus; it falls with the rate.", 0)


RECIPES: dict[str, type[Recipe]] = {
    "gradient": Gradient,
    "universal-pwm": UniversalPwm,
    "universal-2": Universal2,
    "universal": Universal,
    "bc": BC,
    "dagger": DAgger,
    "cql": CQL,
    "ppo": PPO,
    "dqn": DQN,
}
