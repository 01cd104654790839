"""Exported C, built for a Cortex-M7 and run under an emulator that counts instructions, not cycles."""

import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm

import inverter_agents
from inverter_agents._export.footprint import FLAGS
from inverter_gym._envs.scenario import Scenario

COMPILER = "arm-none-eabi-gcc"
FLASH, RAM, SIZE = 0x10000, 0x2000_0000, 0x40_0000
STATE, MEASURED, ACTIONS, SWITCHES, STACK = RAM, RAM + 0x1000, RAM + 0x1100, RAM + 0x1200, RAM + 0x10000
PAST_SWITCHES = SWITCHES + 12 * 4  # three-level legs have twelve
PAINT = b"\xa5"


class Microcontroller:
    def __init__(self, source: Path, gives_duties: bool = False) -> None:
        program, self._action_type = source.with_suffix(".elf"), "<f4" if gives_duties else "<i4"
        link = ["-nostdlib", f"-Wl,-Ttext={FLASH:#x}", "-Wl,--entry=inverter_policy_step"]
        subprocess.run([COMPILER, *FLAGS.split(), "-fstack-usage", *link, source, "-o", program], check=True)
        self._cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M7)
        cpu.mem_map(0, SIZE)
        cpu.mem_map(RAM, SIZE)
        cpu.mem_write(RAM, PAINT * (STACK - RAM))
        with program.open("rb") as file:
            elf = ELFFile(file)
            loaded = [each for each in elf.iter_sections() if each.name in (".text", ".rodata")]
            for section in loaded:
                cpu.mem_write(section["sh_addr"], section.data())
            self.flash = sum(section["sh_size"] for section in loaded)
            self._symbols = {
                each.name: each["st_value"] for each in elf.get_section_by_name(".symtab").iter_symbols()
            }
        self._lengths: dict[tuple[int, int], int] = {}
        self._hook = cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._count)
        self._call("reset", STATE)

    @property
    def stack(self) -> int:
        """How deep it has been written, in bytes."""
        return len(bytes(self._cpu.mem_read(PAST_SWITCHES, STACK - PAST_SWITCHES)).lstrip(PAINT))

    @property
    def ram(self) -> int:
        """The bytes of state and of stack that have been written."""
        return len(bytes(self._cpu.mem_read(STATE, MEASURED - STATE)).rstrip(PAINT)) + self.stack

    def step(self, measured: np.ndarray) -> tuple[np.ndarray, int]:
        """The modes or duties for measurements (3, 9) in SI units, and the instructions that they took."""
        self._cpu.mem_write(MEASURED, measured.astype("<f4").tobytes())
        instructions = self._call("step", STATE, MEASURED, ACTIONS, SWITCHES)
        return np.frombuffer(self._cpu.mem_read(ACTIONS, 12), self._action_type), instructions

    def _call(self, name: str, *arguments: int) -> int:
        registers = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)
        for register, value in zip(registers, arguments, strict=False):
            self._cpu.reg_write(register, value)
        self._cpu.reg_write(arm.UC_ARM_REG_SP, STACK)
        self._cpu.reg_write(arm.UC_ARM_REG_LR, 0x101)
        self._instructions = 0
        self._cpu.emu_start(self._symbols[f"inverter_policy_{name}"] | 1, 0x100)
        return self._instructions

    def _count(self, cpu: unicorn.Uc, address: int, size: int, _: object) -> None:
        if (address, size) not in self._lengths:
            halves, at, count = np.frombuffer(cpu.mem_read(address, size), "<u2"), 0, 0
            while at < len(halves):
                at, count = at + (2 if halves[at] >= 0xE800 else 1), count + 1  # Thumb's wide encodings
            self._lengths[address, size] = count
        self._instructions += self._lengths[address, size]


def closed_loop(
    policy: Any,
    scenario: str,
    steps: int,
    folder: Path,
    seed: int = 0,
    config: Mapping[str, Any] | None = None,
) -> dict:
    """Let the microcontroller drive an inverter. Beside what it cost stands `export`'s "estimate".

    Its "error" is in V, or on a grid in A. `folder` gets the source, the program, and the compiler's account of the stack.
    """
    source = folder / "policy.c"
    estimate = inverter_agents.export(policy, scenario, format="c", out=source, config=config, force=True)
    env = Scenario.resolve(scenario, config).make(1, diagnostics=True)
    chip = Microcontroller(source, gives_duties=env.settings.action == "duty")
    observation, rows = env.reset(seed=seed)[0], []
    for _ in range(steps):
        action, instructions = chip.step((observation * env.observation_units).reshape(3, -1)[:, :9])
        seen, (observation, *_, info) = observation[0], env.step(action[None])
        error = info["state"][..., 1] - info["i_ref"] if "i_ref" in info else info["v_out"] - info["v_ref"]
        rows.append((seen, action, instructions, np.abs(error).mean()))
    columns = map(np.array, zip(*rows, strict=True))
    run = dict(zip(("observation", "action", "instructions", "error"), columns, strict=True))
    sizes = {"flash_bytes": chip.flash, "ram_bytes": chip.ram, "stack_bytes": chip.stack}
    return run | sizes | {"estimate": estimate}


def decision_instructions(
    policy: Any, env: str, config: Mapping[str, Any] | None = None, steps: int = 400
) -> int:
    """The most instructions that one decision takes, in so many steps of a closed loop."""
    with tempfile.TemporaryDirectory() as folder:
        return int(closed_loop(policy, env, steps, Path(folder), config=config)["instructions"].max())
