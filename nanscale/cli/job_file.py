"""TOML job files."""

import contextlib
import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

from nanscale.analysis.gate import Gate
from nanscale.analysis.options import OPTIONS_BY_COMMAND, AnalysisOptions, FormatOptions, Names
from nanscale.cli.flags import COMMA_LISTS, RunFlags, split_at_commas
from nanscale.errors import InputError, unknown
from nanscale.io.databases.address import FILE_URL

_PATH_KEYS = ("output", "scratch", "start_from", "result", "labels_to")
_EXPECTED = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "a text in quotes",
}
_COMMANDS = (*OPTIONS_BY_COMMAND, "predict")


@dataclass(frozen=True)
class JobFile:
    """The arguments of `analyze`, `cluster` or `predict`."""

    inputs: list[str]
    options: FormatOptions  # The `AnalysisOptions`, unless the command is `predict`.
    earlier: str | None  # The result to start from, or to predict with.
    gate: Gate
    flags: RunFlags


def read_job_file(path: Path, variables: Mapping[str, str]) -> JobFile:
    """Paths count from the file's folder; `{name}` takes a variable."""
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"The job file {path} cannot be read: {error}") from error
    defaults = content.pop("variables", {})
    if not isinstance(defaults, dict):
        raise InputError(f"In {path}, variables must be a table: [variables].")
    known = {**defaults, **variables}
    used = set(re.findall(r"\{(\w+)\}", repr(content)))
    for name in sorted(variables.keys() - used):
        raise unknown(f"variable in {path} named", name, sorted(used))

    command = _convert("command", _substitute(content.pop("command", ""), known), str) or "cluster"
    if command not in _COMMANDS:
        raise unknown(f"command (in {path})", command, _COMMANDS)
    predicts = command == "predict"
    earlier_key = "result" if predicts else "start_from"
    flag_kinds, gate_kinds = get_type_hints(RunFlags), get_type_hints(Gate)
    kinds = get_type_hints(FormatOptions if predicts else AnalysisOptions) | flag_kinds | gate_kinds
    kinds |= {"input": Names, earlier_key: str | None}
    options = {}
    for key, value in content.items():
        if (name := key.replace("-", "_")) not in kinds:
            keys = [name.replace("_", "-") for name in (*kinds, "command")]
            raise unknown(f"job option {'of `predict` ' * predicts}(in {path})", key, keys)
        options[name] = _convert(key, _substitute(value, known), kinds[name])
    for name in ("input", "output", *["result"] * predicts):
        if options.get(name) is None:
            raise InputError(f"The job file {path} lacks the key {name!r}. Add it.")

    if not options["output"]:
        raise InputError(f"The output in the job file {path} is empty. Name a folder.")

    options |= {name: _beside(path, options[name]) for name in _PATH_KEYS if options.get(name)}
    inputs = [_beside(path, each) for each in options.pop("input")]
    flags = RunFlags(**{name: options.pop(name) for name in flag_kinds if name in options})
    gate = Gate(**{name: options.pop(name) for name in gate_kinds if name in options})
    earlier = options.pop(earlier_key, None)
    kind = FormatOptions if predicts else OPTIONS_BY_COMMAND[command]
    return JobFile(inputs, kind(**options), earlier, gate, flags)


def _substitute(value: Any, variables: Mapping[str, Any]) -> Any:
    if isinstance(value, dict):
        value = [f"{k}={json.dumps(v) if isinstance(v, dict) else v}" for k, v in value.items()]
    if isinstance(value, list):
        return [_substitute(item, variables) for item in value]

    def look_up(match: re.Match[str]) -> str:
        if match[1] not in variables and match[1].isdecimal():  # As in a query's [0-9]{5}.
            return match[0]
        if match[1] not in variables:
            raise InputError(f"The job file uses {match[0]}. Give it: --set {match[1]}=VALUE.")
        return str(variables[match[1]])

    return re.sub(r"\{(\w+)\}", look_up, value) if isinstance(value, str) else value


def _convert(key: str, value: Any, kind: Any) -> Any:
    kinds = get_args(kind) or (kind,)
    if list[str] in kinds:
        return [str(item) for item in value] if isinstance(value, list) else _as_list(key, value)
    if value == "" and type(None) in kinds:  # An empty variable leaves the option unset.
        return None
    if int in kinds and isinstance(value, str) and value.isdecimal():  # From a variable.
        return int(value)
    if float in kinds and type(value) in (int, str):
        with contextlib.suppress(ValueError):
            return float(value)
    if type(value) in kinds:
        return value
    if bool in kinds and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    if str in kinds and type(value) is int:
        return str(value)
    expected = _EXPECTED[kinds[0]]
    raise InputError(f"The job option {key!r} must be {expected}, not {value!r}.")


def _as_list(key: str, value: Any) -> Names:
    """A single value means what it does on the command line."""
    return split_at_commas([str(value)]) if key.replace("-", "_") in COMMA_LISTS else [str(value)]


def _beside(job_file: Path, target: str) -> str:
    if url := FILE_URL.fullmatch(target):
        return f"{url[1]}:///{_beside(job_file, url[2])}"
    return target if "://" in target else str(job_file.parent / Path(target).expanduser())
