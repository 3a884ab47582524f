"""One group's work, as a value that can be sent to a worker and recognised in a later run."""

import hashlib
import json
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from bayes_epi import __version__
from bayes_epi.errors import require_known
from bayes_epi.inference.fitting import METHODS
from bayes_epi.inference.settings import PARTICLE_MCMC, Settings, check_chance_options
from bayes_epi.model import Model
from bayes_epi.model.absent_streams import without_absent_streams
from bayes_epi.results.backtest import backtest
from bayes_epi.results.fit import fit
from bayes_epi.series import Data
from bayes_epi.series.storage import saved_versions

VERBS: dict[str, Callable[..., Any]] = {"fit": fit, "backtest": backtest}


def group_seed(seed: int, group: str) -> int:
    """It depends on nothing else: not on the other groups, their order, or the worker."""
    digest = hashlib.sha256(f"{seed} {group}".encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:4]) >> 1


def checked_options(seed: int, options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The options of every job, checked once for all groups."""
    method = options["method"]
    require_known(method, METHODS, f'unknown method "{method}"')
    tuning = [field.name for field in fields(Settings) if field.name in options]
    settings = Settings(seed, **{name: options[name] for name in tuning})
    stochastic = options.get("stochastic", False)
    check_chance_options(stochastic, settings.particles, method)
    also_lsq = ["lsq"] if options.get("least_squares") else []
    settings.require_used([PARTICLE_MCMC if stochastic else method, *also_lsq], defaults)
    return {**options, **{name: getattr(settings, name) for name in tuning}}


@dataclass(frozen=True)
class Job:
    verb: str
    model: Model
    data: Data
    seed: int
    options: Mapping[str, Any]
    # In a joint batch, a digest of all the groups.
    others: str = ""
    # In the backtest of an ensemble, its further models.
    partners: tuple[Model, ...] = ()

    @property
    def models(self) -> list[Model]:
        return [self.model, *self.partners]

    @property
    def inputs(self) -> tuple[Path, ...]:
        return (*(file for model in self.models for file in model.files), *self.data.files)

    def __call__(self) -> dict[str, bytes]:
        """The files of the group's folder. They travel back, so a cluster needs no shared disk."""
        return files_of(
            VERBS[self.verb](
                self.models if self.partners else self.model,
                self.data,
                seed=self.seed,
                progress=False,
                **self.options,
            )
        )

    def fingerprint(self) -> dict[str, str]:
        """A digest of each thing that decides the result. Where the data were read from is not one."""
        data = self.data
        streams = {
            name: [stream.kind, stream.days.tolist(), stream.values.tolist(), stream.periods.tolist()]
            for name, stream in data.reported.items()
        }
        for name, versions in saved_versions(data.reported).items():
            streams[name].append(versions)
        parts = {
            "model": [without_absent_streams(each, data.reported).to_toml() for each in self.models],
            "data": [streams, data.dated, data.first_day, asdict(data.policies), *sorted(data.by_event)],
            "seed": self.seed,
            "options": dict(self.options),
            "version": __version__,
        }
        return {name: digest_of(part) for name, part in parts.items()} | (
            {"groups": self.others} if self.others else {}
        )


def digest_of(part: Any) -> str:
    return hashlib.sha256(json.dumps(part, sort_keys=True, default=str).encode()).hexdigest()[:20]


def files_of(result: Any) -> dict[str, bytes]:
    """What a result saves."""
    with tempfile.TemporaryDirectory() as scratch:
        return {path.name: path.read_bytes() for path in result.save(Path(scratch, "run")).iterdir()}
