"""The job object, which the command line and a job file both build."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, get_args, get_type_hints

from cyclopts import Parameter

from nanscale.errors import InputError, unknown

Names = list[str] | None
_COMMA_LISTS = ("features", "exclude", "feature_dims", "na")


@dataclass(frozen=True, kw_only=True)
class Running:
    """Where a command runs, and where it writes.

    Parameters
    ----------
    output
        The folder to write.
    storage_option
        KEY=VALUE for the input's file system. It is never stored or shown.
    engine
        threads, dask, ray, or a tcp://, tls:// or ray:// address.
    workers
        How many threads or local processes to start. Default: one for each core.
    memory
        The total for data and buffers, such as 2GB. Default: half of what the workers have.
    scratch
        A folder or URL for temporary stores, which every worker can reach.
    overwrite
        Replace an earlier result in the output folder.
    json
        Print summary.json, and nothing else, on stdout.
    """

    output: Annotated[str, Parameter(name=["--output", "-o"])]
    storage_option: Names = None
    engine: str = "threads"
    workers: int | None = None
    memory: str | None = None
    scratch: str | None = None
    overwrite: bool = False
    json: bool = False

    def storage_options(self) -> dict[str, Any]:
        """The options for fsspec."""
        pairs = key_values(self.storage_option or (), "--storage-option")
        return {key: {"true": True, "false": False}.get(v.lower(), v) for key, v in pairs.items()}


@dataclass(frozen=True, kw_only=True)
class Job(Running):
    """What `nanscale cluster` does.

    Parameters
    ----------
    k
        The number of clusters.
    method
        spatial-median (robust to outliers), mean or median.
    features
        The columns or variables to use, with commas between. Default: all numeric ones.
    exclude
        Columns or variables to leave out.
    feature_dims
        The dimensions of a grid that make features.
    weights
        The column or variable with each row's weight.
    na
        Numbers that stand for a gap, such as --na=-200.
    mask
        The array that is true where a value is missing.
    scale
        zscore, minmax, robust or none.
    init
        auto, random, k-means++, k-means||, sk-means||, srpk-means||, dob-scv, maximin or key-points.
    missing
        auto, available, partial, expected or two-stage.
    seed
        The same seed gives the same result on every engine.
    """

    k: int
    method: str = "spatial-median"
    features: Names = None
    exclude: Names = None
    feature_dims: Names = None
    weights: str | None = None
    na: Names = None
    mask: str | None = None
    scale: str = "zscore"
    init: str = "auto"
    missing: str = "auto"
    seed: int = 0

    def with_commas_split(self) -> "Job":
        """A list may be one word with commas. A name may escape its own as \\,."""
        lists: dict[str, Any] = {name: _split(getattr(self, name)) for name in _COMMA_LISTS}
        return replace(self, **lists)

    def recorded(self) -> dict[str, Any]:
        """The options that shape the result. Those of `Running` do not, and may hold secrets."""
        running = {field.name for field in fields(Running)}
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in running}


def key_values(words: Sequence[str], option: str) -> dict[str, str]:
    """KEY=VALUE words as a mapping. The error does not repeat them: they may be secret."""
    if not all("=" in word for word in words):
        raise InputError(f"{option} takes KEY=VALUE.")
    return dict(word.split("=", 1) for word in words)


def read_job_file(path: Path, variables: Mapping[str, str]) -> tuple[list[str], Job]:
    """The inputs and the job. Paths count from the file's folder; `{name}` takes a variable."""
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

    kinds = {**get_type_hints(Job), "input": Names}
    options = {}
    for key, value in content.items():
        if (name := key.replace("-", "_")) not in kinds:
            raise unknown(
                f"job option (in {path})", key, [name.replace("_", "-") for name in kinds]
            )
        options[name] = _convert(key, _substitute(value, known), kinds[name])
    for name in ["input", *(field.name for field in fields(Job) if field.default is MISSING)]:
        if name not in options:
            raise InputError(f"The job file {path} lacks the key {name!r}. Add it.")

    inputs = [_beside(path, place) for place in options.pop("input")]
    places: dict[str, Any] = {
        name: _beside(path, options[name]) for name in ("output", "scratch") if name in options
    }
    return inputs, Job(**options | places)


def _split(words: Names) -> Names:
    if words is None:
        return None
    # Commas inside brackets belong to a grid's feature names, such as t[500, 1990].
    parts = (part for word in words for part in re.split(r"(?<!\\),(?![^\[]*\])", word))
    return [part.replace("\\,", ",").strip() for part in parts if part.strip()]


def _substitute(value: Any, variables: Mapping[str, Any]) -> Any:
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    if isinstance(value, list):
        return [_substitute(item, variables) for item in value]

    def look_up(match: re.Match[str]) -> str:
        if match[1] not in variables:
            raise InputError(f"The job file uses {match[0]}. Give it: --set {match[1]}=VALUE.")
        return str(variables[match[1]])

    return re.sub(r"\{(\w+)\}", look_up, value) if isinstance(value, str) else value


def _convert(key: str, value: Any, kind: Any) -> Any:
    kinds = get_args(kind) or (kind,)
    if list[str] in kinds:
        return [str(item) for item in value] if isinstance(value, list) else _one(key, value)
    if type(value) in kinds:
        return value
    if int in kinds and isinstance(value, str) and value.isdecimal():  # From a variable.
        return int(value)
    if str in kinds and type(value) is int:
        return str(value)
    wanted = {int: "a whole number", bool: "true or false", str: "a text in quotes"}[kinds[0]]
    raise InputError(f"The job option {key!r} must be {wanted}, not {value!r}.")


def _one(key: str, value: Any) -> Names:
    """A single value means what it does on the command line."""
    return _split([str(value)]) if key.replace("-", "_") in _COMMA_LISTS else [str(value)]


def _beside(job_file: Path, place: str) -> str:
    return place if "://" in place else str(job_file.parent / Path(place).expanduser())
