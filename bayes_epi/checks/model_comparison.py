"""Several models on the same data, ranked by ArviZ's leave-one-out cross-validation (PSIS-LOO)."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_epi.checks.evidence import by_name, listed
from bayes_epi.errors import InputError, Note
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.laplace.approximation import MAX_PARETO_K
from bayes_epi.inference.lasting_errors.decision import lasting_notes
from bayes_epi.keywords import option

FORECASTING = (
    "Leave-one-out scores how well a model fills a gap between known rows, which favours flexible models. "
    "To choose a model for forecasting, use `backtest`."
)
# A difference is clear if it is above this, and above two of its standard errors.
CLEAR_DIFFERENCE = 4.0


@dataclass(frozen=True, eq=False, repr=False)
class ModelRanking:
    """`table` has one row a model, best first: docs/comparing.md explains its columns."""

    table: pd.DataFrame
    fits: dict[str, FittedModel]
    warnings: tuple[Note, ...]

    @property
    def conclusion(self) -> str:
        table, best = self.table.iloc[1:], self.table["model"].iloc[0]
        is_clear = table["difference"] < -np.maximum(CLEAR_DIFFERENCE, 2 * table["difference_se"])
        if is_clear.all():
            finding = f"{best} predicts left-out rows clearly best."
        else:
            finding = f"The data do not clearly separate {listed([best, *table['model'][~is_clear]])}."
        is_sound = self.table["reliable"].all() and self.table["trusted"].all()
        return finding if is_sound else f"{finding} Read the warnings before relying on this."

    def __repr__(self) -> str:
        return f"<ModelComparison: {self.conclusion}>"


def leave_one_out(log_likelihood: np.ndarray, efficiency: float = 1.0) -> np.ndarray:
    """For draws as (chain, draw, row): each row's score, Pareto k and effective number of parameters."""
    from arviz_stats.base import array_stats

    found = []
    for row in np.moveaxis(log_likelihood, -1, 0):
        # A row that every draw predicts alike, such as a zero after the epidemic, has no tail to fit.
        is_constant = np.ptp(row) < 0.01
        found.append((row.mean(), 0.0, 0.0) if is_constant else array_stats.loo(row, r_eff=efficiency))
    return np.array(found, float).reshape(-1, 3).T


def compare_fits(fits: Sequence[FittedModel]) -> ModelRanking:
    names = [fit.model.name for fit in fits]
    names = [f"{n} ({names[: i + 1].count(n)})" if names.count(n) > 1 else n for i, n in enumerate(names)]
    named = dict(zip(names, fits, strict=True))
    for name, fit in named.items():
        if fit.stochastic:
            raise InputError(
                f"{name}: with chance each row bears on the hidden path, so leave-one-out does not work. "
                "Compare the models by `likelihood` at their estimates."
            )
        if fit.method != "nuts" or fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] < 100:
            raise InputError(
                f"{name}: leave-one-out needs 100 draws or more by NUTS. Fit it with {option('method', 'nuts')}."
            )
    shared = _shared_rows(named)
    scores = {}
    for name, fit in named.items():
        streams = fit.trace["log_likelihood"]
        own = {s: streams[s].sel({streams[s].dims[-1]: dates}).to_numpy() for s, dates in shared.items()}
        values = np.concatenate(
            [sum(own[s] for s in part) for part in _left_out_together(fits, own)], axis=-1
        )
        efficiency = np.nan_to_num(fit.summary()["ess_bulk"].mean() / values[..., 0].size, nan=1.0)
        scores[name] = leave_one_out(values, float(np.clip(efficiency, 0.25, 1)))
    ranked = sorted(scores, key=lambda name: -scores[name][0].sum())
    rows = []
    for name in ranked:
        score, pareto_k, parameters = scores[name]
        gaps = score - scores[ranked[0]][0]
        unreliable = int(np.sum(~(pareto_k <= MAX_PARETO_K)))
        rows.append(
            {
                "model": name,
                "elpd": score.sum(),
                "se": (len(score) * score.var()) ** 0.5,
                "difference": gaps.sum(),
                "difference_se": (len(gaps) * gaps.var()) ** 0.5,
                "p_loo": parameters.sum(),
                "rows": len(score),
                "unreliable_rows": unreliable,
                "reliable": not unreliable,
                "trusted": named[name].trusted,
            }
        )
    table = pd.DataFrame(rows)
    return ModelRanking(table, named, tuple(_warnings(table, named, shared)))


def _left_out_together(fits: Sequence[FittedModel], streams: Collection[str]) -> list[tuple[str, ...]]:
    """The kinds of a multinomial are one observation on each date, since the others would give one away."""
    kinds = {s: max((fit.model.kinds_of(s) for fit in fits), key=len) or (s,) for s in streams}
    return list(dict.fromkeys(tuple(each for each in own if each in streams) for own in kinds.values()))


def _shared_rows(fits: dict[str, FittedModel]) -> dict[str, np.ndarray]:
    """For each stream that all were fitted to, the dates that all have."""
    shared = {}
    for stream in next(iter(fits.values())).model.streams:
        if all(stream in fit.model.streams for fit in fits.values()):
            columns = {name: fit.trace["observed_data"][stream].to_series() for name, fit in fits.items()}
            if len({column.index.dtype.kind for column in columns.values()}) > 1:
                continue
            values = pd.concat(columns, axis=1, join="inner")
            if (differs := values.nunique(axis=1) > 1).any():
                raise InputError(
                    f'{listed(list(fits))} were fitted to different values of "{stream}", first on '
                    f"{str(differs.idxmax())[:10]}, so their scores cannot be compared. Fit them to the same data."
                )
            if len(values):
                shared[stream] = values.index.to_numpy()
    if not shared:
        raise InputError(
            f"{listed(list(fits))} have no row of data in common. Fit them to the same data, with the same "
            "names for their streams, and any groups in the same bands."
        )
    return shared


def _warnings(
    table: pd.DataFrame, fits: dict[str, FittedModel], shared: dict[str, np.ndarray]
) -> Iterator[Note]:
    count = table["rows"].iloc[0]
    for name, rows in table.loc[~table["reliable"], ["model", "unreliable_rows"]].to_numpy():
        yield Note(
            "loo_unreliable",
            f"The score of {name} is unreliable, and probably too high: {rows} of {count} rows sway the fit too much "
            f"to be left out by reweighting (Pareto k above {MAX_PARETO_K}). Look for outliers, or use backtest.",
        )
    for name, fit in fits.items():
        yield from (Note(note.code, f"{name}: {note.message}") for note in fit.failures)
        yield from lasting_notes(fit.warnings, name)
    sizes = [
        sum(array.size for array in fit.trace["observed_data"].data_vars.values()) for fit in fits.values()
    ]
    if max(sizes) > sum(map(len, shared.values())):
        message = f"The models were fitted to different rows, and are scored on the {count} that they share."
        yield Note("different_rows", f"{message} A model that saw more data has that advantage.")
    for stream in by_name(shared):
        kinds = {f.model.likelihood(stream).counts for f in fits.values()}
        if len(kinds) > 1:
            message = (
                f"Some models treat {stream} as counts and some as continuous. Their scores are comparable "
            )
            yield Note("mixed_likelihoods", message + "only where the counts are well above 10.")
