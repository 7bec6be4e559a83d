"""How a sweep will run, read from its configuration before any job starts."""

import math
import shutil
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig

from jaxrail.errors import InputError
from jaxrail.sweeps.shares import Shares


@dataclass(frozen=True)
class Schedule:
    """`launcher` is its class's name. `more_overrides` fits Hydra's defaults to the machine."""

    folder: Path
    launcher: str
    swept: tuple[str, ...]
    shares: Shares | None
    in_batches: bool
    can_replay: bool
    more_overrides: tuple[str, ...]

    @classmethod
    def of(cls, config: DictConfig) -> "Schedule":
        hydra, sweeper = config.hydra, config.hydra.sweeper
        launcher = hydra.launcher._target_.rpartition(".")[2]
        if launcher == "SlurmLauncher" and shutil.which("sbatch") is None:
            raise InputError(
                "hydra/launcher: this machine has no Slurm (no sbatch); "
                "to try the sweep here, write hydra/launcher=slurm_local"
            )
        lines = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
        parsed = OverridesParser.create().parse_overrides([*lines, *hydra.overrides.task])
        swept = {one.key_or_group: one for one in parsed if one.is_sweep_override()}
        if any(one.key_or_group.startswith("cluster.") for one in parsed):
            raise InputError("cluster: its processes share one search, so it cannot take -m")
        more = []
        is_optuna = "n_trials" in sweeper
        if is_optuna:
            if min(sweeper.n_trials, sweeper.n_jobs) < 1:
                raise InputError("hydra.sweeper: n_trials and n_jobs must be at least 1")
            if sweeper.storage is not None and _major("optuna") < 3 and _major("sqlalchemy") > 1:
                raise InputError(
                    "hydra.sweeper.storage: this Optuna's database needs pip install "
                    '"sqlalchemy<2" "alembic<1.14". A rerun continues a search without one, too'
                )
            at_once = min(sweeper.n_trials, sweeper.n_jobs)
            # The same proposals again let a rerun skip them. A stored study must move on instead.
            if sweeper.sampler.get("seed", 0) is None and sweeper.storage is None:
                more.append("hydra.sweeper.sampler.seed=0")
        else:
            at_once = math.prod(map(_choices, swept.values()))
            if not at_once:
                empty = next(key for key, one in swept.items() if not _choices(one))
                raise InputError(f"{empty}: its range is empty, so the sweep has no jobs")
        batch = sweeper.get("max_batch_size")
        shares, device = None, str(config.get("device"))
        if launcher == "JoblibLauncher":
            wanted = hydra.launcher.n_jobs
            shares = Shares.of_machine(device, min(batch or at_once, at_once), _workers(wanted))
            # Jobs are long, so none should queue behind another while a worker is idle.
            more += [f"hydra.launcher.n_jobs={shares.workers}", "hydra.launcher.batch_size=1"]
        elif launcher == "LocalLauncher":
            # It starts a whole batch at once.
            shares = Shares.of_machine(device, at_once, at_once if is_optuna else batch)
            more += [] if is_optuna else [f"++hydra.sweeper.max_batch_size={shares.workers}"]
        return cls(
            folder=Path(str(hydra.sweep.dir)).expanduser().absolute(),
            launcher=launcher,
            swept=tuple(swept),
            shares=shares,
            in_batches=is_optuna or launcher == "LocalLauncher",
            can_replay=launcher == "JoblibLauncher" and sweeper.get("storage") is None,
            more_overrides=tuple(more),
        )


def _choices(override: Override) -> int:
    if not override.is_discrete_sweep():
        key = override.key_or_group
        raise InputError(f"{key}: an interval needs hydra/sweeper=optuna; or list its values")
    return sum(1 for _ in override.sweep_iterator())


def _major(package: str) -> int:
    return int(version(package).partition(".")[0])


def _workers(n_jobs: int) -> int | None:
    """joblib counts back from the cores: -1, its default, is all, and -2 all but one."""
    from joblib import effective_n_jobs

    if n_jobs == 0:
        raise InputError("hydra.launcher.n_jobs: must not be 0")
    return None if n_jobs == -1 else effective_n_jobs(n_jobs)
