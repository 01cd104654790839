"""A policy as a Functional Mock-up Unit for co-simulation (FMI 2.0), with its source."""

import html
import io
import math
import os
import shlex
import shutil
import subprocess
import tempfile
import uuid
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import fmpy

from inverter_agents._export.c99 import c_source, measurement_type
from inverter_agents._export.exportable import Exportable
from inverter_agents._export.notes import Note, microseconds, notes
from inverter_gym import __version__
from inverter_gym._internal import layout

_WRAPPER = Path(__file__).with_name("fmu_wrapper.c")
_HEADERS = Path(fmpy.__file__).with_name("c-code")  # the standard's, which a source FMU must not carry
_LATENESS = 0.01  # of a period: by so much a sample or an answer may miss its instant
_ROUNDING = 1e-4  # of a period: the host's clock may be early by so much
_INPUTS = layout.LAST_ACTION  # so many for each phase: the wrapper remembers the last action itself
_SHARED = ("u_dc", "v_mid")  # one input serves all phases
_UNITS = {"i": "A", "v": "V", "u": "V", "dv": "V/s", "di": "A/s"}  # by how an input's name begins
_BASE_UNITS = {
    "A": {"A": "1"},
    "V": {"kg": "1", "m": "2", "s": "-3", "A": "-1"},
    "V/s": {"kg": "1", "m": "2", "s": "-4", "A": "-1"},
    "A/s": {"s": "-1", "A": "1"},
}


class _Port(NamedTuple):
    name: str
    reference: int  # its place among the wrapper's values
    unit: str | None  # inputs have one


def fmu_bytes(policy: Exportable, prefix: str) -> bytes:
    """`prefix` is the model's identifier. The binary is for this platform, if there is a C compiler."""
    source = c_source(policy, prefix)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, source)}}}"
    sources = {
        "fmu.c": _WRAPPER.read_text("utf-8"),
        "fmu_settings.h": _settings(policy, prefix, guid),
        "policy.c": source,
    }
    files = {f"sources/{name}": text.encode() for name, text in sources.items()}
    files["modelDescription.xml"] = _description(policy, prefix, guid)
    files["documentation/index.html"] = _documentation(policy, prefix).encode()
    if binary := _compiled(sources):
        files[f"binaries/{fmpy.platform}/{prefix}{fmpy.sharedLibraryExtension}"] = binary
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def _default_step(policy: Exportable) -> float:
    """The longest, in s, with which samples and answers are on time. An answer shows when a step ends."""
    delay = policy.nominal.delay / policy.period
    for steps in range(1, round(1 / _LATENESS) + 1):
        shown = max(math.ceil((delay - _ROUNDING) * steps), 1) / steps
        if shown - delay <= _LATENESS:
            break
    return policy.period / steps


def _ports(policy: Exportable) -> list[_Port]:
    """The inputs that it reads, then the outputs."""
    ports = []
    for at, name in enumerate(policy.fields[:_INPUTS]):
        if name in policy.fields_read:
            names = [name] if name in _SHARED else [f"{name}_{phase}" for phase in "abc"]
            unit = next(unit for start, unit in _UNITS.items() if name.startswith(start))
            ports += [_Port(each, _INPUTS * k + at, unit) for k, each in enumerate(names)]
    duties = ["duty_a", "duty_b", "duty_c", "enabled"]
    switches = [f"s{index + 1}" for index in range(policy.nominal.devices)]
    outputs = enumerate(duties if policy.gives_duties else switches, 3 * _INPUTS)
    return ports + [_Port(name, at, None) for at, name in outputs]


def _settings(policy: Exportable, prefix: str, guid: str) -> str:
    return f"""\
#define POLICY(name) {prefix}_##name
#define GUID "{guid}"
#define DUTIES {int(policy.gives_duties)}
#define MEASUREMENT {measurement_type(policy.nominal)}
#define LEVELS {policy.nominal.levels}
#define U_DC {layout.U_DC} /* the value reference of an input that the phases share */
#define V_MID {layout.V_MID} /* and with three levels, of another */
#define PERIOD {prefix.upper()}_PERIOD
#define DELAY {prefix.upper()}_DELAY
#define ANSWERS_IN_FLIGHT {math.ceil(policy.nominal.delay / policy.period) + 1}
#define LATENESS {_LATENESS} /* of a period: by so much a sample or an answer may miss its instant */
#define ROUNDING {_ROUNDING} /* of a period: the host's clock may be early by so much */
"""


def _description(policy: Exportable, prefix: str, guid: str) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=prefix,
        guid=guid,
        description="A policy for a three-phase inverter. Its documentation says how to connect it.",
        generationTool=f"inverter-gym {__version__}",
    )
    interface = SubElement(root, "CoSimulation", modelIdentifier=prefix)
    SubElement(SubElement(interface, "SourceFiles"), "File", name="fmu.c")
    units = SubElement(root, "UnitDefinitions")
    for name in sorted({port.unit for port in _ports(policy) if port.unit}):
        SubElement(SubElement(units, "Unit", name=name), "BaseUnit", _BASE_UNITS[name])
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(_default_step(policy)))

    variables = SubElement(root, "ModelVariables")
    outputs = SubElement(SubElement(root, "ModelStructure"), "Outputs")
    for index, (name, reference, unit) in enumerate(_ports(policy), 1):
        variable = SubElement(variables, "ScalarVariable", name=name, valueReference=str(reference))
        if unit:
            variable.attrib |= {"causality": "input"}
            SubElement(variable, "Real", unit=unit, start="0")
        else:
            variable.attrib |= {"causality": "output", "variability": "discrete", "initial": "exact"}
            SubElement(variable, "Real", start="0")
            SubElement(outputs, "Unknown", index=str(index), dependencies="")
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _documentation(policy: Exportable, prefix: str) -> str:
    if policy.gives_duties:
        outputs = (
            "duty_a, duty_b and duty_c go to your modulator. While enabled is 0, all switches must be off."
        )
    elif policy.nominal.levels == 3:
        outputs = (
            "s1 to s4 are phase A's switches, counted from the upper rail, then come B's and C's; 1 is on. "
            "All are off after an input that is not finite."
        )
    else:
        outputs = "s1 and s2 are phase A's upper and lower switch, then come B's and C's; 1 is on."
    own: list[Note] = [
        ("Outputs", outputs),
        (
            "Step",
            f"Use a communication step of {microseconds(_default_step(policy))}, or a whole fraction of it. "
            "The FMU does what Sample and Apply ask for by itself, so add no delay outside it. It takes its "
            "first sample at the start time.",
        ),
    ]
    items = "\n".join(
        f"<dt>{html.escape(heading)}</dt><dd>{html.escape(text)}</dd>"
        for heading, text in own + notes(policy)
    )
    return f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{prefix}</title>\n<dl>\n{items}\n</dl>\n'


def _compiled(sources: dict[str, str]) -> bytes | None:
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    compiler = chosen or [name for name in ("cc", "gcc", "clang") if shutil.which(name)][:1]
    if not compiler:
        warnings.warn(
            "no cc, gcc or clang was found, so the FMU holds only its source; "
            "`fmpy compile FILE` adds a binary with another compiler, such as Visual Studio's",
            stacklevel=4,
        )
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, "utf-8")
        flags = ["-O2", "-shared", "-fPIC", "-fvisibility=hidden", f"-I{_HEADERS}", "fmu.c", "-o", "fmu.bin"]
        job = subprocess.run(
            [*compiler, *flags], cwd=folder, capture_output=True, text=True, errors="replace"
        )
        if job.returncode:
            raise OSError(f"{compiler[0]} could not compile the FMU: {job.stderr.strip()}")
        return Path(folder, "fmu.bin").read_bytes()
